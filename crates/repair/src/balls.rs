//! What an M-tree's ball looks like on the first two axes.

use std::f64::consts::PI;

use nearstore_geometry::Metric;

/// The form of a metric's balls.
#[derive(Clone, Copy)]
pub(crate) enum BallForm {
    Circle,
    /// The ball of a Minkowski distance of this order: a diamond for 1, and a square for infinity.
    Minkowski(f64),
    /// A spherical cap, in degrees of longitude and latitude.
    Cap,
}

impl BallForm {
    /// `None` if a ball is no region of the plane, as under a metric that counts differences.
    pub(crate) fn of(metric: &Metric) -> Option<Self> {
        match *metric {
            // Under cosine the picture has unit vectors, and a radius is a chord.
            Metric::L2 | Metric::Cosine => Some(Self::Circle),
            Metric::L1 => Some(Self::Minkowski(1.0)),
            Metric::LInf => Some(Self::Minkowski(f64::INFINITY)),
            Metric::Lp(order) => Some(Self::Minkowski(order)),
            Metric::Haversine | Metric::Separation => Some(Self::Cap),
            _ => None,
        }
    }

    /// The point of a ball's edge that lies at a bearing from its centre, in radians east of north.
    pub(crate) fn edge(self, centre: [f64; 2], radius: f64, bearing: f64) -> [f64; 2] {
        let (east, north) = bearing.sin_cos();
        let length = match self {
            Self::Circle => 1.0,
            Self::Minkowski(order) => {
                // Scaled like this, no power underflows to a length of 0.
                let larger = east.abs().max(north.abs());
                let ratio = east.abs().min(north.abs()) / larger;
                larger * (1.0 + ratio.powf(order)).powf(order.recip())
            }
            Self::Cap => return along_great_circle(centre, radius, east, north),
        };
        [centre[0] + radius * east / length, centre[1] + radius * north / length]
    }
}

/// Where so many degrees of arc lead, from a place and in a direction. The longitude is within 180 of the start's.
fn along_great_circle(
    [longitude, latitude]: [f64; 2],
    arc: f64,
    east: f64,
    north: f64,
) -> [f64; 2] {
    let (sin_arc, cos_arc) = arc.to_radians().min(PI).sin_cos();
    let (sin_latitude, cos_latitude) = latitude.to_radians().sin_cos();
    // The end as a unit vector, where the start's meridian lies in the plane of x and z.
    let x = cos_latitude * cos_arc - sin_latitude * sin_arc * north;
    let y = sin_arc * east;
    let z = sin_latitude * cos_arc + cos_latitude * sin_arc * north;
    [longitude + y.atan2(x).to_degrees(), z.atan2(x.hypot(y)).to_degrees()]
}
