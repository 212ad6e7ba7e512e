//! What an engine starts with, and how the memory is shared out.

use rose_scheduler::{Config, Strategy, Test};
use rose_units::Size;

use crate::base::error::{Error, Reason, Result};
use crate::base::options::{AdmissionTest, BufferStrategy, OpenOptions};
use crate::base::tuning::{
    DEFAULT_MEMORY_BYTES, LEAST_LOADING_BYTES, LOADING_BYTES, MEMORY_BYTES, MEMORY_PARTS, RISKS,
    UPKEEP_BYTES,
};

#[derive(Clone, Copy, Debug)]
pub struct EngineSettings {
    /// The whole pool.
    pub memory_bytes: u64,
    /// The part of it for loading.
    pub loading_bytes: u64,
    /// The part for rebuild, scrub and reload.
    pub upkeep_bytes: u64,
    /// With the rest of the pool, which is for readers.
    pub scheduling: Config,
    pub parity: u8,
    pub broadcasts: bool,
    /// Whether what a read has repaired is written back.
    pub writes_repairs: bool,
    /// Whether the runtime is to do without io_uring.
    pub threads: bool,
}

impl EngineSettings {
    pub fn new(options: &OpenOptions, parity: u8) -> Result<Self> {
        let memory_bytes = options.memory_bytes;
        if !MEMORY_BYTES.contains(&memory_bytes) {
            return Err(Error::invalid(format!(
                "the memory must be from {} to {}, not {}",
                Size(*MEMORY_BYTES.start()),
                Size(*MEMORY_BYTES.end()),
                Size(memory_bytes)
            )));
        }
        let survive = options.survive.unwrap_or(parity.min(1));
        if survive > parity {
            let message = format!(
                "an array with parity {parity} cannot survive the loss of {survive}, only of {parity}"
            );
            return Err(Error::because(Reason::SurviveAboveParity, message));
        }
        let part = memory_bytes / MEMORY_PARTS;
        let loading_bytes = if memory_bytes < DEFAULT_MEMORY_BYTES {
            LEAST_LOADING_BYTES
        } else {
            part.clamp(*LOADING_BYTES.start(), *LOADING_BYTES.end())
        };
        let upkeep_bytes = part.clamp(*UPKEEP_BYTES.start(), *UPKEEP_BYTES.end());
        Ok(Self {
            memory_bytes,
            loading_bytes,
            upkeep_bytes,
            scheduling: Config {
                memory_bytes: memory_bytes - loading_bytes - upkeep_bytes,
                survive: survive.into(),
                test: test(options.admission)?,
                strategy: strategy(options.buffers)?,
            },
            parity,
            broadcasts: options.maintain,
            writes_repairs: !options.read_only,
            threads: options.threads,
        })
    }
}

fn test(admission: AdmissionTest) -> Result<Test> {
    match admission {
        AdmissionTest::WorstCase => Ok(Test::WorstCase),
        AdmissionTest::Probabilistic { risk } if RISKS.contains(&risk) => {
            Ok(Test::Probabilistic { risk })
        }
        AdmissionTest::Probabilistic { risk } => Err(Error::invalid(format!(
            "the risk must be from {} to {}, not {risk}",
            RISKS.start(),
            RISKS.end()
        ))),
    }
}

fn strategy(buffers: BufferStrategy) -> Result<Strategy> {
    match buffers {
        BufferStrategy::Static { partitions: 0, .. } => {
            Err(Error::invalid("a title needs at least one partition"))
        }
        BufferStrategy::Static {
            partitions,
            title_bytes,
        } => Ok(Strategy::Static {
            partitions,
            title_bytes,
        }),
        BufferStrategy::Adaptive => Ok(Strategy::Adaptive),
    }
}
