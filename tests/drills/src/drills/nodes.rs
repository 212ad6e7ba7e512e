//! Three caches of one archive behind HAProxy, with the configuration that Rose ships.

use std::net::{Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};

use crate::audience::Audience;
use crate::library::Library;
use crate::node::Node;
use crate::process::{Process, is_installed};
use crate::stage::{Shape, Stage};
use crate::wait;

const CONFIGURATION: &str = include_str!("../../../../deploy/haproxy.cfg");
const MIRROR: Shape = Shape {
    members: 2,
    ..Shape::USUAL
};
/// Few enough that one node could carry the viewers of all.
const TITLES: usize = 6;
const PATIENCE: Duration = Duration::from_secs(60);

pub fn lacks() -> Option<&'static str> {
    (!is_installed("haproxy")).then_some("haproxy")
}

fn start_proxy(scratch: &Path, nodes: &[SocketAddr]) -> Result<(Process, SocketAddr)> {
    let file = scratch.join("haproxy.cfg");
    std::fs::write(&file, CONFIGURATION)?;
    let address = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?;
    let mut haproxy = Command::new("haproxy");
    haproxy.args(["-db", "-f"]).arg(file);
    haproxy.env("ROSE_LISTEN", address.to_string());
    haproxy.env("ROSE_MAX_CONNECTIONS", "200");
    for (node, number) in nodes.iter().zip(1..) {
        haproxy.env(format!("ROSE_NODE{number}"), node.to_string());
    }
    let mut proxy = Process::start(&mut haproxy)?;
    wait::until("HAProxy listens", || {
        proxy.check_alive()?;
        Ok(TcpStream::connect(address).is_ok())
    })?;
    Ok((proxy, address))
}

/// The titles that each node has stored.
fn holdings(nodes: &mut [Node]) -> Result<Vec<Vec<String>>> {
    nodes.iter_mut().map(Node::titles).collect()
}

/// Waits until each of the titles is stored on one of the nodes.
fn await_copies(nodes: &mut [Node], titles: &[String]) -> Result<()> {
    wait::within(PATIENCE, &format!("{titles:?} are cached"), || {
        let held = holdings(nodes)?.concat();
        Ok(titles.iter().all(|title| held.contains(title)))
    })
}

/// Moves the node that has the most titles to the front, and gives those titles.
fn single_out(nodes: &mut [Node]) -> Result<Vec<String>> {
    let held = holdings(nodes)?.into_iter().enumerate();
    let (busiest, titles) = held.max_by_key(|it| it.1.len()).context("no nodes")?;
    nodes.swap(0, busiest);
    Ok(titles)
}

pub fn run(stage: &mut Stage<'_>) -> Result<()> {
    let library = Library::new(stage.random.u64(..), MIRROR.title_seconds);
    let titles = Vec::from_iter((0..TITLES).map(Library::name));
    library.export(&titles, &stage.scratch.join("archive"))?;
    let (mut nodes, mut addresses) = (Vec::new(), Vec::new());
    for number in 1..=3 {
        let directory = stage.scratch.join(format!("node{number}"));
        let mut node = Node::create(&directory, &MIRROR.images())?;
        addresses.push(node.serve("--archive ../archive")?);
        nodes.push(node);
    }
    let (_proxy, front) = start_proxy(stage.scratch, &addresses)?;
    let mut random = stage.random.fork();
    let mut audience_of = |server| Audience::new(server, &library, random.fork());
    stage.verdict.viewers = TITLES as u64;

    stage.say("viewers bring each title to its home");
    let mut audience = audience_of(front)?;
    audience.arrive(&titles)?;
    await_copies(&mut nodes, &titles)?;
    stage.verdict.count(&audience.tally());
    drop(audience);
    let copies = holdings(&mut nodes)?.concat().len();
    ensure!(copies == TITLES, "{TITLES} titles have {copies} copies");
    let at_home = single_out(&mut nodes)?;
    let _dashboard = stage.dashboard(&nodes[1])?;

    stage.say("the busiest node is filled, past the proxy");
    let fitting = nodes[0].snapshot()?.admission.headroom as usize;
    let own = Vec::from_iter((TITLES..TITLES + fitting + 3).map(Library::name));
    nodes[0].load(&library, &own)?;
    let mut regulars = audience_of(nodes[0].address()?)?;
    regulars.arrive(&own)?;
    let mut audience = audience_of(front)?;
    audience.arrive(&titles)?;
    wait::within(PATIENCE, "another node steps in for the full one", || {
        let elsewhere = holdings(&mut nodes[1..])?.concat();
        Ok(at_home.iter().any(|title| elsewhere.contains(title)))
    })?;
    audience.play(5.0, TITLES as u64)?;
    let refusals = audience.tally().refusals;
    ensure!(refusals == 0, "{refusals} refusals came through the proxy");
    stage.verdict.count(&regulars.tally());
    stage.verdict.count(&audience.tally());
    drop((regulars, audience));

    let mut audience = audience_of(front)?;
    nodes[0].until("the full node is free", |it| it.admission.viewers == 0)?;
    audience.arrive(&titles)?;
    audience.play(3.0, TITLES as u64)?;
    stage.say("the node is killed");
    nodes[0].kill();
    let (killed, mut returning) = (Instant::now(), audience_of(front)?);
    returning.arrive(&at_home)?;
    wait::within(PATIENCE, "its titles play again", || {
        Ok(returning.tally().smooth == at_home.len() as u64)
    })?;
    stage.recovered("its titles playing elsewhere", killed);
    stage.verdict.count(&returning.tally());
    drop(returning);
    await_copies(&mut nodes[1..], &titles)?;
    audience.play(8.0, TITLES as u64)?;
    // A response dies with its node, and the player asks again. Nobody else may notice.
    let mut tally = audience.tally();
    tally.broken = tally.broken.saturating_sub(at_home.len() as u64);
    stage.verdict.count(&tally);
    Ok(())
}
