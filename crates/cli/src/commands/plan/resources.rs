//! The bandwidth and space that a plan may use.

use std::path::Path;
use std::time::Duration;

use anyhow::{Result, ensure};
use rose_array::snapshot::{ArrayState, Role};
use rose_array::{ByteRate, Detail};
use rose_layout::matrix::{Drive, Order};
use rose_layout::plan::{Capacity, Limits, Title};

use crate::constants::plan::{
    COLUMN_ORDER_BUFFER_TIME, COLUMN_ORDER_SHARE, DEGRADED_ROWS_DIVISOR, SHORTEST_CYCLE,
    SPACE_MARGIN, USUAL_POSITIONING,
};
use crate::{access, memory};

pub struct Resources {
    pub limits: Limits,
    /// The data disks as one.
    pub drive: Drive,
    /// Whether the figures come from modelled drives.
    pub modelled: bool,
}

impl Resources {
    /// Drives that just feed the channels.
    pub fn nominal(bandwidth: ByteRate, capacity_bytes: u64, order: Order) -> Self {
        Self {
            limits: Limits {
                bandwidth,
                capacity: Capacity::Nominal(capacity_bytes),
                order,
            },
            drive: Drive {
                rate: bandwidth,
                positioning: USUAL_POSITIONING,
            },
            modelled: false,
        }
    }

    /// What the array has left beside its titles and viewers.
    pub fn of_array(directory: &Path, order: Order, titles: &[Title]) -> Result<Self> {
        let mut options = access::reading_options(false)?;
        options.memory_bytes = memory::default_pool_bytes();
        let array = access::briefly(directory, &options)?.snapshot(&Detail::default())?;
        ensure!(
            array.state != ArrayState::Failed,
            "{directory:?} has failed; `rose status` tells which disks it needs"
        );
        let members = || array.disks.iter().filter(|disk| disk.role == Role::Member);
        let rates = members().map(|disk| disk.transfer_rate.0);
        let slowest = rates.filter(|&rate| rate > 0).min().unwrap_or(0);
        let data_disks = members().count().saturating_sub(array.parity.into());
        let positioning_ms = members()
            .map(|disk| disk.positioning_ms)
            .fold(0.0, f64::max);
        let drive = Drive {
            rate: ByteRate(slowest.saturating_mul(data_disks as u64)),
            positioning: Duration::try_from_secs_f64(positioning_ms / 1000.0).unwrap_or_default(),
        };
        let available = match order {
            // Each channel is read as a viewer's title is.
            Order::Rows => {
                let viewers =
                    (array.admission.headroom).saturating_mul(array.admission.headroom_rate.0);
                // But it cannot be read a group at a time, so a lost disk doubles the others' work.
                if array.admission.survive > 0 {
                    viewers / DEGRADED_ROWS_DIVISOR * (DEGRADED_ROWS_DIVISOR - 1)
                } else {
                    viewers
                }
            }
            Order::Columns => {
                let reserved = members().map(|disk| disk.reserved).fold(0.0, f64::max);
                let memory =
                    (array.memory.budget_bytes).saturating_sub(array.memory.reserved_bytes);
                let sequential = (drive.rate.0 as f64 * (COLUMN_ORDER_SHARE - reserved)) as u64;
                sequential.min(ByteRate::of(memory, COLUMN_ORDER_BUFFER_TIME).0)
            }
        };
        ensure!(
            available > 0,
            "{directory:?} has no channels left beside its viewers"
        );
        let content = titles
            .iter()
            .map(|it| it.bytes)
            .fold(0, u64::saturating_add);
        let rates = titles.iter().map(|title| title.rate);
        let useful = rates.fold(ByteRate::of(content, SHORTEST_CYCLE), ByteRate::max);
        Ok(Self {
            limits: Limits {
                bandwidth: ByteRate(available).min(useful),
                capacity: Capacity::OnDisk((array.free_bytes as f64 * (1.0 - SPACE_MARGIN)) as u64),
                order,
            },
            drive,
            modelled: members().any(|disk| disk.model.is_some()),
        })
    }

    pub fn at_most(mut self, bandwidth: Option<ByteRate>, capacity_bytes: Option<u64>) -> Self {
        let limits = &mut self.limits;
        if let Some(bandwidth) = bandwidth {
            limits.bandwidth = limits.bandwidth.min(bandwidth);
        }
        if let Some(bytes) = capacity_bytes {
            limits.capacity = Capacity::OnDisk(limits.capacity.bytes().min(bytes));
        }
        self
    }
}
