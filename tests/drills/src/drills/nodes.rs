//! Three caches of one archive behind HAProxy, with the configuration that Rose ships.

use std::net::SocketAddr;
use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use test_harness::{Process, Server, needs, process, server, wait};

use crate::constants::{
    ARCHIVE_TITLES, PLAY_AFTER_NODE_DIES, PLAY_BEFORE_NODE_DIES, PROXY_CONNECTIONS, SHORT_PLAY,
    SURPLUS_VIEWERS, TAKEOVER_TIMEOUT,
};
use crate::library::Library;
use crate::node::Node;
use crate::run::Run;
use crate::shape::ArrayShape;
use crate::viewers::Viewers;

const CONFIGURATION: &str = include_str!("../../../../deploy/haproxy.cfg");

pub fn unmet_need() -> Option<&'static str> {
    if needs::is_installed("haproxy") {
        None
    } else {
        Some("haproxy")
    }
}

fn start_proxy(scratch: &Path, nodes: &[SocketAddr]) -> Result<Server> {
    let file = scratch.join("haproxy.cfg");
    std::fs::write(&file, CONFIGURATION)?;
    let address = server::free_address()?;
    let mut haproxy = process::captured("haproxy");
    haproxy.args(["-db", "-f"]).arg(file);
    haproxy.env("ROSE_LISTEN", address.to_string());
    haproxy.env("ROSE_MAX_CONNECTIONS", PROXY_CONNECTIONS.to_string());
    for (node, number) in nodes.iter().zip(1..) {
        haproxy.env(format!("ROSE_NODE{number}"), node.to_string());
    }
    Server::listening_on(address, Process::start(&mut haproxy)?)
}

/// The titles that each node has stored.
fn titles_of_each(nodes: &mut [Node]) -> Result<Vec<Vec<String>>> {
    nodes.iter_mut().map(Node::titles).collect()
}

/// Waits until each of the titles is stored on one of the nodes.
fn await_copies(nodes: &mut [Node], titles: &[String]) -> Result<()> {
    wait::until(&format!("{titles:?} are cached"), TAKEOVER_TIMEOUT, || {
        let held = titles_of_each(nodes)?.concat();
        Ok(titles.iter().all(|title| held.contains(title)))
    })
}

/// Moves the node that has the most titles to the front, and gives those titles.
fn move_busiest_to_front(nodes: &mut [Node]) -> Result<Vec<String>> {
    let held = titles_of_each(nodes)?.into_iter().enumerate();
    let (busiest, titles) = held
        .max_by_key(|(_, titles)| titles.len())
        .context("no nodes")?;
    nodes.swap(0, busiest);
    Ok(titles)
}

pub fn fill_and_kill_one(run: &mut Run<'_>) -> Result<()> {
    let library = Library::new(run.random.u64(..), ArrayShape::MIRROR.title_length);
    let titles = Vec::from_iter((0..ARCHIVE_TITLES).map(Library::name));
    library.export(&titles, &run.scratch.join("archive"))?;
    let mut nodes = Vec::new();
    let mut addresses = Vec::new();
    for number in 1..=3 {
        let directory = run.scratch.join(format!("node{number}"));
        let mut node = Node::create(&directory, &ArrayShape::MIRROR.image_options())?;
        addresses.push(node.serve("--archive ../archive")?);
        nodes.push(node);
    }
    let proxy = start_proxy(run.scratch, &addresses)?;
    let mut random = run.random.fork();
    let mut viewers_at = |server| Viewers::new(server, &library, random.fork());
    run.verdict.viewers = ARCHIVE_TITLES as u64;

    run.say("viewers bring each title to one node");
    let mut viewers = viewers_at(proxy.address)?;
    viewers.arrive(&titles)?;
    await_copies(&mut nodes, &titles)?;
    run.verdict.count(&viewers.tally());
    drop(viewers);
    let copies = titles_of_each(&mut nodes)?.concat().len();
    ensure!(
        copies == ARCHIVE_TITLES,
        "{ARCHIVE_TITLES} titles have {copies} copies"
    );
    let its_titles = move_busiest_to_front(&mut nodes)?;
    let _dashboard = run.dashboard(&nodes[1])?;

    run.say("the busiest node is filled, past the proxy");
    let fitting = nodes[0].snapshot()?.admission.headroom as usize;
    let own = Vec::from_iter(
        (ARCHIVE_TITLES..ARCHIVE_TITLES + fitting + SURPLUS_VIEWERS).map(Library::name),
    );
    nodes[0].load(&library, &own)?;
    let mut direct_viewers = viewers_at(nodes[0].address()?)?;
    direct_viewers.arrive(&own)?;
    let mut viewers = viewers_at(proxy.address)?;
    viewers.arrive(&titles)?;
    wait::until(
        "another node steps in for the full one",
        TAKEOVER_TIMEOUT,
        || {
            let elsewhere = titles_of_each(&mut nodes[1..])?.concat();
            Ok(its_titles.iter().any(|title| elsewhere.contains(title)))
        },
    )?;
    viewers.play(SHORT_PLAY, ARCHIVE_TITLES as u64)?;
    let refusals = viewers.tally().refusals;
    ensure!(refusals == 0, "{refusals} refusals came through the proxy");
    run.verdict.count(&direct_viewers.tally());
    run.verdict.count(&viewers.tally());
    drop(direct_viewers);
    drop(viewers);

    let mut viewers = viewers_at(proxy.address)?;
    nodes[0].until("the full node is free", |snapshot| {
        snapshot.admission.viewers == 0
    })?;
    viewers.arrive(&titles)?;
    viewers.play(PLAY_BEFORE_NODE_DIES, ARCHIVE_TITLES as u64)?;
    run.say("the node is killed");
    nodes[0].kill();
    let killed = Instant::now();
    let mut returning = viewers_at(proxy.address)?;
    returning.arrive(&its_titles)?;
    wait::until("its titles play again", TAKEOVER_TIMEOUT, || {
        Ok(returning.tally().smooth == its_titles.len() as u64)
    })?;
    run.recovered("its titles playing elsewhere", killed);
    run.verdict.count(&returning.tally());
    drop(returning);
    await_copies(&mut nodes[1..], &titles)?;
    viewers.play(PLAY_AFTER_NODE_DIES, ARCHIVE_TITLES as u64)?;
    // A response dies with its node, and the player asks again. Nobody else may notice.
    let mut tally = viewers.tally();
    tally.broken = tally.broken.saturating_sub(its_titles.len() as u64);
    run.verdict.count(&tally);
    Ok(())
}
