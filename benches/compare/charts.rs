//! The results as SVG bar charts.

use std::error::Error;
use std::path::Path;

use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::maps::{Role, find};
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

/// Draws one group of bars for each row: the figures of our maps and of the peers.
pub fn draw(path: &Path, title: &str, rows: &[Row]) -> Result<(), Box<dyn Error>> {
    let mut maps =
        columns(rows.iter().flat_map(|(_, figures)| figures.iter().map(|(map, _)| *map)));
    maps.retain(|map| map.role != Role::Reference);
    let figures =
        rows.iter().flat_map(|(_, figures)| maps.iter().filter_map(|map| find(figures, *map)));
    let Some(top) = figures.copied().reduce(f64::max) else { return Ok(()) };
    let area = SVGBackend::new(path, (1000, 400)).into_drawing_area();
    area.fill(&WHITE)?;
    let mut chart = ChartBuilder::on(&area)
        .caption(title, ("sans-serif", 22))
        .margin(16)
        .margin_right(150)
        .x_label_area_size(28)
        .y_label_area_size(40)
        .build_cartesian_2d(0.0..rows.len() as f64, 0.0..top * 1.05)?;
    let text = TextStyle::from(("sans-serif", 16));
    chart
        .configure_mesh()
        .disable_x_mesh()
        .x_labels(0)
        .max_light_lines(0)
        .label_style(text.clone())
        .draw()?;

    let (right, _) = chart.backend_coord(&(rows.len() as f64, 0.0));
    let pitch = 0.8 / maps.len() as f64;
    for (place, (map, colour)) in maps.iter().zip(COLOURS).enumerate() {
        chart.draw_series(rows.iter().enumerate().filter_map(|(group, (_, figures))| {
            let left = group as f64 + 0.1 + pitch * place as f64;
            let corners = [(left, 0.0), (left + 0.94 * pitch, *find(figures, *map)?)];
            Some(Rectangle::new(corners, colour.filled()))
        }))?;
        let y = 70 + 26 * place as i32;
        area.draw(&Rectangle::new([(right + 16, y), (right + 30, y + 14)], colour.filled()))?;
        area.draw_text(map.name, &text, (right + 36, y + 2))?;
    }
    for (group, (label, _)) in rows.iter().enumerate() {
        let (x, y) = chart.backend_coord(&(group as f64 + 0.5, 0.0));
        area.draw_text(label, &text.pos(Pos::new(HPos::Center, VPos::Top)), (x, y + 10))?;
    }
    Ok(area.present()?)
}
