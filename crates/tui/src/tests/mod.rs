//! Tests of the whole dashboard short of a terminal: snapshots and keys in, pictures and commands out.

mod feeds;
mod keys;
mod pictures;
pub mod scene;

use std::time::Duration;

use crossterm::event::{KeyCode, KeyEvent};
use ratatui::buffer::Buffer;
use ratatui::layout::Rect;

use self::scene::Scene;
use crate::app::App;
use crate::capabilities::Capabilities;
use crate::keys::Effect;
use crate::poller::FeedReply;
use crate::{Options, text, view};

const FULL: Capabilities = Capabilities {
    colour: true,
    unicode: true,
    braille: true,
};

/// A dashboard that watches a scene.
struct TestDashboard {
    app: App,
    scene: Scene,
}

impl TestDashboard {
    /// With every key offered, after a minute of watching.
    fn of(scene: Scene) -> Self {
        let options = Options {
            title: "films".into(),
            url: Some("http://127.0.0.1:8080".into()),
            viewer_keys: true,
            fault_keys: true,
            reload_key: true,
            ..Options::default()
        };
        let mut dashboard = Self {
            app: App::new(&options),
            scene,
        };
        dashboard.wait(60);
        dashboard
    }

    fn wait(&mut self, seconds: u32) {
        for _ in 0..seconds {
            self.scene.advance();
            self.app.let_pass(Duration::from_secs(1));
            self.poll();
        }
    }

    /// Polls as the real loop does: again whenever the wanted detail changes.
    fn poll(&mut self) {
        let settings = self.app.poll_settings();
        let snapshot = self.scene.detailed(&settings.detail);
        self.app
            .receive(FeedReply::Snapshot(Ok(Box::new(snapshot))));
        if self.app.poll_settings() != settings {
            self.poll();
        }
    }

    fn press(&mut self, keys: &str) -> Vec<Effect> {
        let effects = keys.chars().filter_map(|key| {
            let code = match key {
                '\n' => KeyCode::Enter,
                '\t' => KeyCode::Tab,
                _ => KeyCode::Char(key),
            };
            let settings = self.app.poll_settings();
            let effect = self.app.press(KeyEvent::from(code));
            if self.app.poll_settings() != settings {
                self.poll();
            }
            effect
        });
        effects.collect()
    }

    fn picture(&self, width: u16, height: u16, capabilities: Capabilities) -> Buffer {
        let mut picture = Buffer::empty(Rect::new(0, 0, width, height));
        view::draw(&self.app, capabilities, &mut picture);
        picture
    }

    fn text(&self, width: u16, height: u16) -> String {
        as_text(&self.picture(width, height, FULL))
    }
}

fn as_text(picture: &Buffer) -> String {
    let mut lines = Vec::new();
    for row in picture.content.chunks(picture.area.width.into()) {
        let mut line = String::new();
        let mut x = 0;
        while let Some(cell) = row.get(x) {
            line += cell.symbol();
            x += usize::from(text::width(cell.symbol()).max(1));
        }
        lines.push(line.trim_end().to_owned());
    }
    lines.join("\n")
}
