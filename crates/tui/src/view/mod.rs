//! Turns the state into a picture.

mod cards;
mod charts;
mod chrome;
mod disk;
mod disks;
mod help;
mod jobs;
mod matrix;
mod overlap;
mod overview;
mod paint;
mod table;
mod viewers;

use ratatui::buffer::Buffer;
use ratatui::layout::Margin;

use self::paint::Cut;
use crate::app::{App, Overlay, View};
use crate::theme::{Look, MUTED};

pub fn draw(app: &App, look: Look, picture: &mut Buffer) {
    let mut body = picture.area;
    let margin = Margin::new(1, 0);
    chrome::header(picture, body.cut_top(1), app);
    if picture.area.height >= 12 {
        chrome::tabs(picture, body.cut_top(1), app);
    }
    chrome::verdict(picture, body.cut_top(1).inner(margin), app);
    chrome::footer(picture, body.cut_bottom(1).inner(margin), app);
    match (app.model(), app.view) {
        (None, _) => paint::remark(picture, body, "Waiting for the array…"),
        (Some(model), View::Overview) => overview::draw(picture, body, app, model),
        (Some(model), View::Disk) => disk::draw(picture, body, app, model),
        (Some(model), View::Matrix) => matrix::draw(picture, body, app, model),
        (Some(model), View::Viewers) => viewers::draw(picture, body, app, model),
        (Some(model), View::Jobs) => jobs::draw(picture, body, app, model),
    }
    if app.outage().is_some() {
        picture.set_style(body, MUTED);
    }
    if app.overlay == Some(Overlay::Help) {
        picture.set_style(picture.area, MUTED);
        help::draw(picture, &app.options);
    }
    look.apply(picture);
}
