//! Turns the state into a picture.

mod all_disks;
mod area;
mod cards;
mod charts;
mod disk;
mod events;
mod help;
mod jobs;
mod matrix;
mod overview;
mod paint;
mod panel;
mod status_lines;
mod table;
mod titles;
mod viewers;

use ratatui::buffer::Buffer;
use ratatui::layout::Margin;

use self::area::Cut;
use crate::app::{App, Overlay, View};
use crate::capabilities::Capabilities;
use crate::constants::HEIGHT_FOR_TABS;
use crate::theme::MUTED;

pub fn draw(app: &App, capabilities: Capabilities, picture: &mut Buffer) {
    let mut body = picture.area;
    let margin = Margin::new(1, 0);
    status_lines::header(picture, body.cut_top(1), app);
    if picture.area.height >= HEIGHT_FOR_TABS {
        status_lines::tabs(picture, body.cut_top(1), app);
    }
    status_lines::verdict(picture, body.cut_top(1).inner(margin), app);
    status_lines::footer(picture, body.cut_bottom(1).inner(margin), app);
    match (app.history(), app.view) {
        (None, _) => paint::remark(picture, body, "Waiting for the array…"),
        (Some(history), View::Overview) => overview::draw(picture, body, app, history),
        (Some(history), View::Disk) => disk::draw(picture, body, app, history),
        (Some(history), View::Matrix) => matrix::draw(picture, body, app, history),
        (Some(history), View::Viewers) => viewers::draw(picture, body, app, history),
        (Some(history), View::Jobs) => jobs::draw(picture, body, app, history),
        (Some(history), View::Titles) => titles::draw(picture, body, app, history),
    }
    if app.stale_reason().is_some() {
        picture.set_style(body, MUTED);
    }
    if app.overlay == Some(Overlay::Help) {
        picture.set_style(picture.area, MUTED);
        help::draw(picture, &app.options);
    }
    capabilities.apply(picture);
}
