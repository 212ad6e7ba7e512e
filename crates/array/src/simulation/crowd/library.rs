//! Making a scenario's array, and loading its titles through the real loader.

use rose_layout::matrix::{self, Matrix};
use rose_layout::rose;
use rose_units::VolumeOffset;

use super::scenario::{Addition, Film, Scenario};
use crate::api::Array;
use crate::base::error::Result;
use crate::base::options::OpenOptions;
use crate::base::tuning::SEGMENT_PACK_BYTES;
use crate::catalog::placer::RowShape;
use crate::format::label::{Format, SMALLEST_SECTOR};
use crate::jobs::unwatched;
use crate::simulation::content::Content;
use crate::simulation::machine::{Blocks, Machine};
use crate::write::{
    self, Composition, Element, Load, Programme, SourceFile, TitleFile, VolumePlan,
};

/// Room on each disk for the catalog and for the last, short groups of titles.
const EXTRA_DISK_BYTES: u64 = 128 << 20;

/// The file of the title with this number.
pub(super) fn file(machine: &Machine, number: usize, film: &Film) -> TitleFile {
    let content = Content {
        number: number as u64,
        bytes: film.bytes,
    };
    let mut title = content.title();
    title.profile = Some(film.profile.clone());
    machine.add_file(title, content)
}

/// Adds titles in ROSE rows. Short blocks cannot be filled from a stream, so they come from files.
pub(super) async fn load(array: &Array, files: &[TitleFile]) -> Result<()> {
    let parts = array.parts();
    let sources = SourceFile::all(&*parts.store.host, files)?;
    let plans = plans_for(sources);
    let mut load = Load::begin(&parts.store, &parts.jobs).await?;
    // One by one, as `rose add` does, so that they begin on the disks in turn.
    for plan in plans {
        load.add_volumes(&[plan], &mut unwatched).await?;
    }
    load.commit().await
}

/// Several sources are the segments of a film, which share volumes as those from streams do.
fn plans_for(sources: Vec<SourceFile>) -> Vec<VolumePlan> {
    let mut plans: Vec<VolumePlan> = Vec::new();
    for source in sources {
        let mut own = VolumePlan::single(source);
        match plans.last_mut() {
            Some(pack) if pack.bytes + own.bytes <= SEGMENT_PACK_BYTES => {
                own.titles[0].copies[0].runs.0[0].start = VolumeOffset(pack.bytes);
                pack.titles.append(&mut own.titles);
                pack.bytes += own.bytes;
                pack.rows = RowShape::ForRate(None);
            }
            _ => plans.push(own),
        }
    }
    plans
}

/// Gives the titles' files, by their numbers.
pub(super) fn make_array(machine: &Machine, scenario: &Scenario) -> Result<Vec<TitleFile>> {
    for _ in 0..scenario.members + scenario.spares {
        machine.add_disk(&scenario.model, disk_bytes(scenario), SMALLEST_SECTOR);
    }
    machine.create_array(scenario.members.into(), scenario.parity, Format::NEWEST)?;
    let array = machine.open_array(Blocks::Short, &OpenOptions::default())?;
    let mut all_files: Vec<TitleFile> = Vec::new();
    for addition in &scenario.library {
        let numbered = addition.films().iter().zip(all_files.len()..);
        let mut files: Vec<TitleFile> = numbered
            .map(|(film, number)| file(machine, number, film))
            .collect();
        if matches!(addition, Addition::Segments(_)) {
            for ((title, _), number) in files.iter_mut().zip(0..) {
                title.name = format!("film {}/seg-{number}-v1-a1.ts", all_files.len());
            }
        }
        match composition(addition, files.clone()) {
            Some(composition) => array.compose(&composition, unwatched)?,
            None => array.parts().runtime.block_on(load(&array, &files))?,
        }
        all_files.extend(files);
    }
    Ok(all_files)
}

fn disk_bytes(scenario: &Scenario) -> u64 {
    let films = scenario.library.iter().flat_map(Addition::films);
    let content_bytes: u64 = films.map(|film| film.bytes).sum();
    let data = u64::from(rose::group_data(scenario.members.into(), scenario.parity));
    let with_parity = content_bytes / data * (data + u64::from(scenario.parity));
    let on_each = with_parity / u64::from(scenario.members);
    (on_each as f64 / scenario.fill.0) as u64 + EXTRA_DISK_BYTES
}

fn composition(addition: &Addition, files: Vec<TitleFile>) -> Option<Composition> {
    let bundle = format!("bundle of {}", files[0].0.name);
    Some(match addition {
        Addition::Rose(_) | Addition::Segments(_) => return None,
        Addition::Matrix {
            films,
            channels,
            order,
        } => {
            let planned = films.iter().map(|film| matrix::Title {
                bytes: film.bytes,
                rate: film.profile.mean(),
                copies: 1,
            });
            let matrix = Matrix::with_channels(&Vec::from_iter(planned), *channels);
            Composition::Matrix(Programme {
                matrix: matrix.expect("any titles make a matrix"),
                order: *order,
                titles: files,
            })
        }
        Addition::Merged(_) => Composition::Merged {
            bundle,
            tracks: files,
            gap_share: 0.0,
        },
        Addition::Balanced(films) => {
            let element = |file: TitleFile| Element {
                frequency: 1.0 / films.len() as f64,
                content: write::Content::Paced(file),
            };
            let elements = files.into_iter().map(element).collect();
            Composition::Balanced { bundle, elements }
        }
    })
}
