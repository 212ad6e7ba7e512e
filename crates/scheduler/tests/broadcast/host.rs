//! A host under virtual time, with one matrix on its disks.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::ops::Range;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use rose_layout::matrix::{Matrix, Order};
use rose_layout::{
    Band, ByteRate, DiskId, DiskOffset, Lane, Moment, Placement, Profile, TitleIndex, TitleMap,
    TitleOffset, block, rose,
};
use rose_scheduler::{
    BroadcastId, Config, Content, Cycle, Drive, DriveModel, Ending, FetchId, Output, Piece,
    PlayerId, ReadStyle, ReaderId, Refusal, ScanStep, Scheduler, Strategy, TICK, Test,
};

use crate::disks::{Buffer, Disks, TestScheduler};
use crate::player::{Player, Title};

#[derive(Clone, Debug)]
pub struct Setup {
    pub matrix: Matrix,
    pub order: Order,
    pub model: &'static str,
    pub disks: u16,
    pub parity: u8,
    pub survive: usize,
    pub memory_bytes: u64,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Event {
    Tick,
    Answer(DiskId, FetchId),
    Request(ReaderId),
}

pub struct Host {
    pub now: Moment,
    pub scheduler: TestScheduler,
    pub disks: Disks,
    pub cycle: Cycle,
    pub broadcast: BroadcastId,
    pub is_on_air: bool,
    /// Once the broadcast has ended, the reason that was given.
    pub off_air: Option<Option<Ending>>,
    pub players: BTreeMap<ReaderId, Player>,
    pub peak_memory_bytes: u64,
    memory_bytes: u64,
    titles: Vec<Arc<Content>>,
    copies: Vec<Vec<TitleIndex>>,
    events: BinaryHeap<Reverse<(Moment, Event)>>,
}

impl Host {
    /// Starts the broadcast, and runs until it is on the air.
    pub fn start(setup: &Setup) -> Result<Self, Refusal> {
        let config = Config {
            memory_bytes: setup.memory_bytes,
            survive: setup.survive,
            test: Test::Probabilistic { risk: 0.001 },
            strategy: Strategy::Adaptive,
        };
        let drive = Drive::new(DriveModel::named(setup.model).unwrap(), 1 << 40);
        let mut scheduler = Scheduler::new(config, vec![drive.clone(); setup.disks.into()]);
        let placement = placement(setup);
        let cycle = Cycle::new(setup.matrix.clone(), setup.order, setup.memory_bytes);
        let content = Arc::new(cycle.content(0, placement.clone()));
        let broadcast = scheduler.start_broadcast(Moment::START, content, cycle.clone())?;

        let mut titles = Vec::new();
        let mut copies = Vec::new();
        for (number, runs) in setup.matrix.runs(setup.order).into_iter().enumerate() {
            let maps: Vec<TitleMap> = runs.into_iter().map(TitleMap::from).collect();
            titles.push(Arc::new(Content::new(
                number as u64 + 1,
                placement.clone(),
                &maps[0],
                Some(&Profile::Constant(rate_of(&setup.matrix, number))),
                ReadStyle::default(),
            )));
            copies.push(maps.iter().map(TitleIndex::new).collect());
        }
        let mut host = Self {
            now: Moment::START,
            scheduler,
            disks: Disks::new(&drive, setup.disks),
            cycle,
            broadcast,
            is_on_air: false,
            off_air: None,
            players: BTreeMap::new(),
            peak_memory_bytes: 0,
            memory_bytes: setup.memory_bytes,
            titles,
            copies,
            events: BinaryHeap::from([Reverse((Moment::START, Event::Tick))]),
        };
        let patience = setup.matrix.width() + Duration::from_secs(10);
        while !host.is_on_air {
            assert!(host.now.since_start() < patience, "it never starts");
            host.run(TICK);
        }
        Ok(host)
    }

    pub fn whole(&self, title: usize) -> Range<TitleOffset> {
        TitleOffset::ZERO..TitleOffset(self.titles[title].bytes())
    }

    /// A new player asks for all of a title.
    pub fn join(&mut self, title: usize) -> Result<ReaderId, Refusal> {
        let player = PlayerId(self.players.len() as u64);
        self.join_as(player, title, self.whole(title), None)
    }

    pub fn join_as(
        &mut self,
        id: PlayerId,
        title: usize,
        range: Range<TitleOffset>,
        scan: Option<ScanStep>,
    ) -> Result<ReaderId, Refusal> {
        let (reader, wait) = self.scheduler.join_broadcast(
            self.now,
            self.broadcast,
            self.titles[title].clone(),
            title,
            range.clone(),
            scan,
            id,
        )?;
        let title = Title {
            rate: rate_of(self.cycle.matrix(), title),
            copies: self.copies[title].clone(),
        };
        let player = Player::new(title, range, scan, self.now + wait);
        self.players.insert(reader, player);
        self.schedule(self.now, Event::Request(reader));
        Ok(reader)
    }

    pub fn pause(&mut self, reader: ReaderId) {
        self.players.get_mut(&reader).unwrap().is_paused = true;
    }

    pub fn resume(&mut self, reader: ReaderId) {
        self.players.get_mut(&reader).unwrap().is_paused = false;
        self.schedule(self.now, Event::Request(reader));
    }

    pub fn lose(&mut self, disk: u16) {
        self.disks.lose(&mut self.scheduler, self.now, DiskId(disk));
    }

    /// Lets time pass in which the host does nothing.
    pub fn freeze(&mut self, time: Duration) {
        self.now += time;
    }

    pub fn run(&mut self, time: Duration) {
        let end = self.now + time;
        self.obey_scheduler();
        while let Some(&Reverse((at, event))) = self.events.peek()
            && at <= end
        {
            self.events.pop();
            self.now = self.now.max(at);
            self.handle(event);
            self.obey_scheduler();
        }
        self.now = end;
    }

    /// As the players counted them.
    pub fn stalls(&self) -> u64 {
        self.players.values().map(|player| player.stalls).sum()
    }

    fn schedule(&mut self, at: Moment, event: Event) {
        self.events.push(Reverse((at.max(self.now), event)));
    }

    fn free(&self) -> impl Fn() -> u64 + use<> {
        let used_bytes = self.disks.used_bytes.clone();
        let memory_bytes = self.memory_bytes;
        move || memory_bytes.saturating_sub(used_bytes.get())
    }

    fn handle(&mut self, event: Event) {
        match event {
            Event::Tick => {
                self.scheduler.tick(self.now, &self.free());
                self.schedule(self.now + TICK, Event::Tick);
            }
            Event::Answer(disk, fetch) => {
                self.disks
                    .answer(&mut self.scheduler, self.now, disk, fetch);
            }
            Event::Request(reader) => {
                if !self.players[&reader].is_paused {
                    self.scheduler.want(self.now, reader, 1, self.now);
                }
            }
        }
    }

    fn obey_scheduler(&mut self) {
        loop {
            if let Some(output) = self.scheduler.poll_output() {
                self.pass_on(output);
            } else if let Some(fetch) = self.scheduler.poll_fetch(self.now, &self.free()) {
                self.disks.begin(&mut self.scheduler, self.now, fetch);
                self.peak_memory_bytes = self.peak_memory_bytes.max(self.disks.used_bytes.get());
            } else {
                break;
            }
        }
        for (end, disk, fetch) in self.disks.send_requests(&mut self.scheduler, self.now) {
            self.schedule(end, Event::Answer(disk, fetch));
        }
    }

    fn pass_on(&mut self, output: Output<Content, Rc<Buffer>>) {
        match output {
            Output::Deliver {
                reader,
                range,
                pieces,
            } => self.deliver(reader, &range, &pieces),
            Output::Ended { reader, why, .. } => {
                self.players.get_mut(&reader).unwrap().ending = Some(why);
            }
            Output::Promised(fetch, deadline) => self.disks.promise(fetch, deadline),
            Output::Cancelled(fetch) => self.disks.cancel(&mut self.scheduler, fetch),
            Output::OnAir(_) => self.is_on_air = true,
            Output::OffAir(_, why) => self.off_air = Some(why),
            Output::Admitted(_) | Output::Stalled(_) => {}
        }
    }

    fn deliver(
        &mut self,
        reader: ReaderId,
        range: &Range<TitleOffset>,
        pieces: &[Piece<Rc<Buffer>>],
    ) {
        let player = self.players.get_mut(&reader).unwrap();
        for piece in pieces {
            let start = piece.bytes.holds.start + range.start.bytes_past(piece.range.start);
            let end = piece.bytes.holds.end - piece.range.end.bytes_past(range.end);
            player.receive(self.now, start..end);
        }
        if player.has_finished() {
            self.scheduler.close(self.now, reader);
        } else {
            let at = player.next_request();
            self.schedule(at, Event::Request(reader));
        }
    }
}

fn rate_of(matrix: &Matrix, title: usize) -> ByteRate {
    ByteRate::of(matrix.titles[title].portion_bytes, matrix.portion)
}

fn placement(setup: &Setup) -> Placement {
    let matrix = &setup.matrix;
    let data = rose::group_data(setup.disks.into(), setup.parity);
    let row_bytes = match setup.order {
        Order::Rows => matrix.row_bytes() / block::PAYLOAD * block::BYTES,
        Order::Columns => rose::row_bytes(Some(matrix.bandwidth()), (data + setup.parity).into()),
    };
    let lane = |disk| Lane {
        disk: DiskId(disk),
        offset: DiskOffset::ZERO,
    };
    let mut band = Band {
        data,
        parity: setup.parity,
        row_bytes,
        groups: 1,
        lanes: (0..setup.disks).map(lane).collect(),
    };
    band.groups = matrix
        .volume_bytes(setup.order)
        .div_ceil(band.group_payload());
    Placement { bands: vec![band] }
}
