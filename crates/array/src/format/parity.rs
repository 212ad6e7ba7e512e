//! The erasure code: parity row `j` is the sum over data rows `i` of `2^(i·j) × row` in GF(2⁸)
//! modulo 0x11d. The first parity row is thus plain XOR, and the second that of RAID 6.

use rusty_erasure::{Coder, DecodePlan, Matrix};

/// The code of groups of one shape.
pub struct Code {
    coder: Coder,
    /// The last pattern of losses, since neighbouring blocks nearly always share one.
    plan: Option<(Vec<bool>, Vec<usize>, DecodePlan)>,
}

impl Code {
    /// None without parity.
    pub fn new(data: usize, parity: usize) -> Option<Self> {
        let coder = Matrix::reed_solomon(data, parity)
            .and_then(rusty_erasure::coder)
            .ok()?;
        Some(Self { coder, plan: None })
    }

    /// Adds data row `row` into the parity rows. Row 0 must come first; it overwrites them.
    pub fn add(&self, row: usize, data: &[u8], parity: &mut [&mut [u8]]) {
        if row == 0 {
            parity.iter_mut().for_each(|sum| sum.copy_from_slice(data));
        } else {
            self.coder
                .update(row, data, parity)
                .expect("the rows of a group have one length");
        }
    }

    /// Computes the rows `lost` into `rebuilt` from those that are `present`, if enough are.
    pub fn recover(
        &mut self,
        present: &[Option<&[u8]>],
        lost: &[usize],
        rebuilt: &mut [&mut [u8]],
    ) -> bool {
        let pattern: Vec<bool> = present.iter().map(Option::is_some).collect();
        if self
            .plan
            .as_ref()
            .is_none_or(|(known, rows, _)| *known != pattern || rows != lost)
        {
            self.plan = self
                .coder
                .decode_plan(&pattern, lost)
                .ok()
                .map(|plan| (pattern, lost.to_vec(), plan));
        }
        self.plan
            .as_ref()
            .is_some_and(|(_, _, plan)| self.coder.recover_with(plan, present, rebuilt).is_ok())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn encoded(data: &[Vec<u8>], parity: usize) -> Vec<Vec<u8>> {
        let (code, mut sums) = (
            Code::new(data.len(), parity).unwrap(),
            vec![vec![0xee; data[0].len()]; parity],
        );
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
