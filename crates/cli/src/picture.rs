//! Grey images side by side, as a PNG file.

/// The side of a panel, in pixels.
const PANEL: usize = 288;
/// The white gap between panels.
const GAP: usize = 8;

/// Values, row after row, shown from black at zero to `white`.
pub(crate) struct Panel<'a> {
    pub values: &'a [f64],
    pub rows: usize,
    pub white: f64,
}

impl Panel<'_> {
    fn grey(&self, across: usize, down: usize) -> u8 {
        let cols = self.values.len() / self.rows;
        let value = self.values[down * self.rows / PANEL * cols + across * cols / PANEL];
        // The cast saturates.
        (value / self.white * f64::from(u8::MAX)).round() as u8
    }
}

/// The panels side by side, as a PNG file.
pub(crate) fn picture(panels: &[Panel]) -> Result<Vec<u8>, png::EncodingError> {
    let width = panels.len() * (PANEL + GAP) - GAP;
    let grey = |pixel: usize| match (pixel % width / (PANEL + GAP), pixel % width % (PANEL + GAP)) {
        (panel, across) if across < PANEL => panels[panel].grey(across, pixel / width),
        _ => u8::MAX,
    };
    let mut file = Vec::new();
    let mut encoder = png::Encoder::new(&mut file, width as u32, PANEL as u32);
    encoder.set_color(png::ColorType::Grayscale);
    let mut writer = encoder.write_header()?;
    writer.write_image_data(&(0..width * PANEL).map(grey).collect::<Vec<_>>())?;
    writer.finish()?;
    Ok(file)
}
