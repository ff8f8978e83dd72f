//! What a store knows of its coordinates' reference system. Whoever reads the keys puts that in the schema's properties.

use crate::Schema;

#[doc(hidden)]
impl Schema {
    /// The property that has a projection's EPSG code. The names of the other two start with its name.
    pub const CRS: &str = "crs";
    /// The property that defines any system, as the source of the keys did.
    pub const CRS_DEFINITION: &str = "crs_definition";
    /// The property that says whether that system has [`Self::DEGREES`] or [`Self::LENGTHS`].
    pub const CRS_UNITS: &str = "crs_units";
    pub const DEGREES: &str = "degrees";
    pub const LENGTHS: &str = "lengths";

    fn property(&self, name: &str) -> Option<&str> {
        self.properties.get(name).map(String::as_str)
    }

    /// The definition, or else the code.
    pub fn reference_system(&self) -> Option<&str> {
        self.property(Self::CRS_DEFINITION).or(self.property(Self::CRS))
    }

    /// Whether the coordinates are known to be longitude and latitude, under any metric.
    pub fn is_in_degrees(&self) -> bool {
        self.metric.is_geographic() || self.property(Self::CRS_UNITS) == Some(Self::DEGREES)
    }

    /// What a message calls the system, if its units are known.
    fn system_name(&self) -> Option<&str> {
        match self.property(Self::CRS_UNITS) {
            _ if let Some(code) = self.property(Self::CRS) => Some(code),
            Some(Self::DEGREES) => Some("longitude and latitude"),
            Some(_) => Some("a projection"),
            None => None,
        }
    }

    /// The names of the two systems, if they are known to differ. All systems in degrees count as one.
    pub fn differing_systems<'a>(&'a self, other: &'a Self) -> Option<[&'a str; 2]> {
        let names = [self.system_name()?, other.system_name()?];
        let codes = [self, other].map(|schema| schema.property(Self::CRS));
        let differ = match codes {
            [Some(own), Some(other)] => own != other,
            _ => self.is_in_degrees() != other.is_in_degrees(),
        };
        differ.then_some(names)
    }

    /// Whether both have projections, of which one has no code to tell whether it is the other.
    pub fn has_doubtful_system(&self, other: &Self) -> bool {
        let both = [self, other];
        self.reference_system() != other.reference_system()
            && both.iter().all(|own| own.reference_system().is_some() && !own.is_in_degrees())
            && both.iter().any(|own| own.property(Self::CRS).is_none())
    }
}
