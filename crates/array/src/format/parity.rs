//! The erasure code: parity row `j` is the sum over data rows `i` of `2^(i·j) × row` in GF(2⁸)
//! modulo 0x11d. The first parity row is thus plain XOR, and the second that of RAID 6.

use rusty_erasure::{Coder, DecodePlan, Matrix};

/// The code of groups of one shape.
pub struct Code {
    coder: Coder,
    /// Kept because neighbouring blocks nearly always lack the same rows.
    last_recovery: Option<Recovery>,
}

/// How the rows `lost` follow from those that are `present`.
struct Recovery {
    present: Vec<bool>,
    lost: Vec<usize>,
    plan: DecodePlan,
}

impl Code {
    /// None without parity.
    pub fn new(data: usize, parity: usize) -> Option<Self> {
        let matrix = Matrix::reed_solomon(data, parity).ok()?;
        Some(Self {
            coder: rusty_erasure::coder(matrix).ok()?,
            last_recovery: None,
        })
    }

    /// Adds data row `row` into the parity rows. Row 0 must come first; it overwrites them.
    pub fn add(&self, row: usize, data: &[u8], parity: &mut [&mut [u8]]) {
        if row == 0 {
            for sum in parity {
                sum.copy_from_slice(data);
            }
        } else {
            self.coder
                .update(row, data, parity)
                .expect("the rows of a group have one length");
        }
    }

    /// Computes the rows `lost` into `rebuilt`, and tells whether enough `rows` were there for it.
    pub fn recover(
        &mut self,
        rows: &[Option<&[u8]>],
        lost: &[usize],
        rebuilt: &mut [&mut [u8]],
    ) -> bool {
        let present: Vec<bool> = rows.iter().map(Option::is_some).collect();
        let recovery = match self.last_recovery.take() {
            Some(last) if last.present == present && last.lost == lost => last,
            _ => {
                let Ok(plan) = self.coder.decode_plan(&present, lost) else {
                    return false;
                };
                Recovery {
                    present,
                    lost: lost.to_vec(),
                    plan,
                }
            }
        };
        let plan = &self.last_recovery.insert(recovery).plan;
        self.coder.recover_with(plan, rows, rebuilt).is_ok()
    }
}

/// The same code a byte at a time, with nothing from the erasure crate.
#[cfg(test)]
mod reference {
    /// Parity row `number` of the `data` rows, by Horner's rule.
    pub fn parity_row(data: &[impl AsRef<[u8]>], number: usize) -> Vec<u8> {
        let mut sums = vec![0; data[0].as_ref().len()];
        for row in data.iter().rev() {
            for (sum, byte) in sums.iter_mut().zip(row.as_ref()) {
                for _ in 0..number {
                    *sum = double(*sum);
                }
                *sum ^= byte;
            }
        }
        sums
    }

    fn double(byte: u8) -> u8 {
        let overflow = if byte & 0x80 == 0 { 0 } else { 0x1d };
        (byte << 1) ^ overflow
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn encoded(data: &[Vec<u8>], parity: usize) -> Vec<Vec<u8>> {
        let code = Code::new(data.len(), parity).unwrap();
        let mut sums = vec![vec![0xee; data[0].len()]; parity];
        for (row, bytes) in data.iter().enumerate() {
            code.add(
                row,
                bytes,
                &mut sums.iter_mut().map(Vec::as_mut_slice).collect::<Vec<_>>(),
            );
        }
        [data, &sums].concat()
    }

    #[test]
    fn parity_bytes_are_pinned() {
        let rows = encoded(&[vec![0x01; 256], vec![0x80; 256], vec![0x53; 256]], 3);
        // 1·01 + 2·80 + 4·53 = 01 + 1d + 51, and 1·01 + 4·80 + 16·53 = 01 + 3a + 59.
        assert_eq!(
            rows[3..],
            [vec![0xd2; 256], vec![0x4d; 256], vec![0x62; 256]]
        );
    }

    /// The lengths reach the crate's vector code and the loops for what that leaves over.
    #[test]
    fn every_shape_agrees_with_the_scalar_reference() {
        let mut random = fastrand::Rng::with_seed(1);
        for data in 1..=32 {
            for length in [1, 31, 32, 100, 4096 + 7] {
                let mut rows = vec![vec![0; length]; data];
                for row in &mut rows {
                    random.fill(row);
                }
                for parity in 1..=3 {
                    let expected = (0..parity).map(|number| reference::parity_row(&rows, number));
                    let expected = Vec::from_iter(expected);
                    assert!(
                        encoded(&rows, parity)[data..] == expected,
                        "{data}+{parity}"
                    );
                }
            }
        }
    }

    #[test]
    fn any_losses_up_to_the_parity_are_recovered_and_no_more() {
        let mut random = fastrand::Rng::with_seed(1);
        for (data, parity) in (1..=32).flat_map(|data| (1..=3).map(move |parity| (data, parity))) {
            let rows = encoded(
                &Vec::from_iter((0..data).map(|_| (0..64).map(|_| random.u8(..)).collect())),
                parity,
            );
            let mut code = Code::new(data, parity).unwrap();
            for count in (0..20).map(|round| 1 + round % (parity + 1)) {
                let lost = random.choose_multiple(0..rows.len(), count);
                let present: Vec<_> = (0..rows.len())
                    .map(|row| (!lost.contains(&row)).then_some(&rows[row][..]))
                    .collect();
                let mut rebuilt = vec![vec![0; 64]; count];
                let done = code.recover(
                    &present,
                    &lost,
                    &mut rebuilt
                        .iter_mut()
                        .map(Vec::as_mut_slice)
                        .collect::<Vec<_>>(),
                );
                assert_eq!(done, count <= parity);
                assert!(
                    !done
                        || lost
                            .iter()
                            .zip(&rebuilt)
                            .all(|(row, bytes)| rows[*row] == *bytes)
                );
            }
        }
    }
}
