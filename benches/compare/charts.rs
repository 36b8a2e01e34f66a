//! The results as SVG charts, of our maps and the peers.

use std::error::Error;
use std::path::Path;

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::maps::{Contender, Role, find};
use crate::report::{Row, columns};

/// Okabe and Ito's palette, which colour-blind readers can tell apart.
const COLOURS: [RGBColor; 8] = [
    RGBColor(0, 114, 178),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(213, 94, 0),
    RGBColor(240, 228, 66),
];

const WIDTH: u32 = 1000;
const PANEL_HEIGHT: u32 = 320;
const LEGEND_WIDTH: u32 = 150;
const FONT: (&str, u32) = ("sans-serif", 16);

/// One plot of a chart. Its rows lie along the horizontal axis.
pub struct Panel {
    pub title: String,
    pub rows: Vec<Row>,
}

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

/// What the panels of a chart share.
struct Scheme {
    colours: Vec<(Contender, RGBColor)>,
    least: f64,
    most: f64,
}

type Plot = fn(&Area, &Panel, &Scheme) -> Result<(), Box<dyn Error>>;

/// Draws a group of bars for each row.
pub fn draw_bars(path: &Path, panels: &[Panel]) -> Result<(), Box<dyn Error>> {
    draw(path, panels, plot_bars)
}

/// Draws a line for each map, on a logarithmic scale.
pub fn draw_lines(path: &Path, panels: &[Panel]) -> Result<(), Box<dyn Error>> {
    draw(path, panels, plot_lines)
}

/// Stacks the panels that have rows. If none has, the file stays as it is.
fn draw(path: &Path, panels: &[Panel], plot: Plot) -> Result<(), Box<dyn Error>> {
    let panels = Vec::from_iter(panels.iter().filter(|panel| !panel.rows.is_empty()));
    let figures = panels.iter().flat_map(|panel| &panel.rows).flat_map(|(_, figures)| figures);
    let figures = Vec::from_iter(figures.filter(|(map, _)| map.role != Role::Reference));
    if figures.is_empty() {
        return Ok(());
    }
    let maps = columns(figures.iter().map(|(map, _)| *map));
    let scheme = Scheme {
        colours: maps.into_iter().zip(COLOURS).collect(),
        least: figures.iter().map(|(_, figure)| *figure).fold(f64::INFINITY, f64::min),
        most: figures.iter().map(|(_, figure)| *figure).fold(0.0, f64::max),
    };

    let size = (WIDTH, PANEL_HEIGHT * panels.len() as u32);
    let whole = SVGBackend::new(path, size).into_drawing_area();
    whole.fill(&WHITE)?;
    let (plots, legend) = whole.split_horizontally(WIDTH - LEGEND_WIDTH);
    for (area, panel) in plots.split_evenly((panels.len(), 1)).iter().zip(panels) {
        plot(area, panel, &scheme)?;
    }
    for (place, (map, colour)) in scheme.colours.iter().enumerate() {
        let y = 60 + 26 * place as i32;
        legend.draw(&Rectangle::new([(0, y), (14, y + 14)], colour.filled()))?;
        legend.draw_text(map.name, &FONT.into(), (20, y + 2))?;
    }
    Ok(whole.present()?)
}

fn frame<'a, 'b>(area: &'a Area<'b>, panel: &Panel) -> ChartBuilder<'a, 'a, SVGBackend<'b>> {
    let mut builder = ChartBuilder::on(area);
    builder.caption(&panel.title, (FONT.0, 20));
    builder.margin(12).x_label_area_size(28).y_label_area_size(64);
    builder
}

/// Writes each row's label. `locate` gives the pixel of a place on the horizontal axis.
fn label_rows(
    area: &Area,
    panel: &Panel,
    locate: impl Fn(f64) -> (i32, i32),
) -> Result<(), Box<dyn Error>> {
    let style = TextStyle::from(FONT).pos(Pos::new(HPos::Center, VPos::Top));
    let (left, top) = area.get_base_pixel();
    for (place, (label, _)) in panel.rows.iter().enumerate() {
        let (x, y) = locate(place as f64 + 0.5);
        area.draw_text(label, &style, (x - left, y - top + 10))?;
    }
    Ok(())
}

/// The figures that one map has in a panel, each with the place of its row.
fn series(panel: &Panel, map: Contender) -> impl Iterator<Item = (f64, f64)> {
    let rows = panel.rows.iter().enumerate();
    rows.filter_map(move |(place, (_, figures))| Some((place as f64, *find(figures, map)?)))
}

fn plot_bars(area: &Area, panel: &Panel, scheme: &Scheme) -> Result<(), Box<dyn Error>> {
    let places = 0.0..panel.rows.len() as f64;
    let mut chart = frame(area, panel).build_cartesian_2d(places, 0.0..scheme.most * 1.05)?;
    let mut mesh = chart.configure_mesh();
    mesh.disable_x_mesh().x_labels(0).max_light_lines(0).label_style(FONT).draw()?;

    let pitch = 0.8 / scheme.colours.len() as f64;
    for (rank, (map, colour)) in scheme.colours.iter().enumerate() {
        chart.draw_series(series(panel, *map).map(|(place, figure)| {
            let left = place + 0.1 + pitch * rank as f64;
            Rectangle::new([(left, 0.0), (left + 0.94 * pitch, figure)], colour.filled())
        }))?;
    }
    label_rows(area, panel, |place| chart.backend_coord(&(place, 0.0)))
}

fn plot_lines(area: &Area, panel: &Panel, scheme: &Scheme) -> Result<(), Box<dyn Error>> {
    let places = 0.0..panel.rows.len() as f64;
    let bottom = scheme.least / 2.0;
    let heights = (bottom..scheme.most * 2.0).log_scale();
    let mut chart = frame(area, panel).build_cartesian_2d(places, heights)?;
    let mut mesh = chart.configure_mesh();
    mesh.y_label_formatter(&|height| (*height as f32).to_string());
    mesh.disable_x_mesh().x_labels(0).max_light_lines(0).label_style(FONT).draw()?;

    for (map, colour) in &scheme.colours {
        let points = series(panel, *map).map(|(place, figure)| (place + 0.5, figure));
        let style = colour.filled().stroke_width(2);
        chart.draw_series(LineSeries::new(points, style).point_size(3))?;
    }
    label_rows(area, panel, |place| chart.backend_coord(&(place, bottom)))
}
