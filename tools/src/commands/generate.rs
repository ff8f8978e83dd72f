use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use clap::Args;
use nearstore::{Distribution, Synthetic};

use crate::errors::At;
use crate::files::Report;
use crate::parse::{one_of, parse_count};
use crate::{progress, terminal};

/// Write seeded synthetic points
#[derive(Debug, Args)]
#[command(
    after_help = "Example:\n  nearstore generate points.npy --kind clusters --count 1e5 --dimensions 8 --seed 1"
)]
pub struct Generate {
    /// A .csv or .npy file, of doubles; an .fvecs file, of floats; or - for CSV on standard output
    output: PathBuf,
    /// Uniform in the unit cube, normal around its middle, or normal around uniform centres
    #[arg(long, value_parser = one_of::<Distribution>(Distribution::NAMES))]
    kind: Distribution,
    /// How many points
    #[arg(long, value_name = "N", value_parser = parse_count)]
    count: usize,
    /// The numbers in each
    #[arg(long, value_name = "D", value_parser = parse_count)]
    dimensions: usize,
    /// The same seed gives the same points
    #[arg(long, value_name = "S", default_value_t = 0)]
    seed: u64,
    /// Leave out the first N points, so as to make queries from the clusters of N records
    #[arg(long, value_name = "N", default_value = "0", value_parser = parse_count)]
    skip: usize,
    /// How many clusters [default: 1000]
    #[arg(long, value_name = "N", value_parser = parse_count)]
    clusters: Option<usize>,
    /// The standard deviation in each dimension [default: 0.125, or 0.0316 in a cluster]
    #[arg(long, value_name = "S", allow_negative_numbers = true)]
    deviation: Option<f64>,
    /// Replace the file if it exists
    #[arg(long)]
    force: bool,
}

#[derive(Clone, Copy)]
enum Format {
    Csv,
    Npy,
    Fvecs,
}

impl Format {
    fn of(path: &Path) -> Result<Self> {
        let extension = path.extension().map(|own| own.to_string_lossy().to_lowercase());
        match extension.as_deref() {
            None | Some("csv") => Ok(Self::Csv),
            Some("npy") => Ok(Self::Npy),
            Some("fvecs") => Ok(Self::Fvecs),
            Some(_) => bail!("{}: the name must end in .csv, .npy or .fvecs", path.display()),
        }
    }

    fn write_header(self, out: &mut dyn Write, count: usize, dimensions: usize) -> io::Result<()> {
        match self {
            Self::Csv => writeln!(
                out,
                "{}",
                Vec::from_iter((0..dimensions).map(|axis| format!("x{axis}"))).join(",")
            ),
            Self::Npy => {
                // With the ten bytes before it, this length aligns the data as NumPy does.
                const LEN: usize = 118;
                let header = format!(
                    "{{'descr': '<f8', 'fortran_order': False, 'shape': ({count}, {dimensions}), }}"
                );
                out.write_all(b"\x93NUMPY\x01\x00")?;
                out.write_all(&(LEN as u16).to_le_bytes())?;
                writeln!(out, "{header:0$}", LEN - 1)
            }
            Self::Fvecs => Ok(()),
        }
    }

    fn write_point(self, out: &mut impl Write, point: &[f64]) -> io::Result<()> {
        match self {
            Self::Csv => {
                for (axis, &x) in point.iter().enumerate() {
                    out.write_all(ryu::Buffer::new().format(x).as_bytes())?;
                    out.write_all(if axis + 1 == point.len() { b"\n" } else { b"," })?;
                }
                Ok(())
            }
            Self::Npy => point.iter().try_for_each(|x| out.write_all(&x.to_le_bytes())),
            Self::Fvecs => {
                out.write_all(&(point.len() as u32).to_le_bytes())?;
                point.iter().try_for_each(|&x| out.write_all(&(x as f32).to_le_bytes()))
            }
        }
    }
}

impl Generate {
    fn points(&self) -> nearstore::Result<Synthetic> {
        let mut points = Synthetic::new(self.kind, self.dimensions, self.seed)?;
        if let Some(clusters) = self.clusters {
            points = points.clusters(clusters as u64)?;
        }
        self.deviation.map_or(Ok(points), |deviation| points.deviation(deviation))
    }

    fn write(&self, points: &Synthetic, format: Format, out: &mut dyn Write) -> io::Result<()> {
        let mut out = BufWriter::with_capacity(1 << 16, out);
        format.write_header(&mut out, self.count, self.dimensions)?;
        for row in 0..self.count as u64 {
            format.write_point(&mut out, &points.point(row.wrapping_add(self.skip as u64)))?;
        }
        out.flush()
    }

    pub fn run(self) -> Result<()> {
        let path = &self.output;
        let points = self.points()?;
        let format = Format::of(path)?;
        if path == Path::new("-") {
            return Ok(self.write(&points, format, &mut io::stdout().lock())?);
        }
        ensure!(
            self.force || !path.is_file(),
            "{}: the file already exists; --force replaces it",
            path.display()
        );
        let mut file = Report::new(path, &[])?.into_file()?;
        let written = progress::busy(|| self.write(&points, format, &mut file));
        if written.is_err() && path.is_file() {
            // Part of a CSV file would look like all of a shorter one.
            let _ = std::fs::remove_file(path);
        }
        written.at(path)?;
        terminal::note_on(path, &format!("wrote {}", terminal::count(self.count as u64, "point")));
        Ok(())
    }
}
