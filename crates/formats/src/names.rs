//! What a column's name says about it.

/// One of the two coordinates of a place.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Axis {
    /// East and west.
    Longitude,
    /// North and south.
    Latitude,
}

impl Axis {
    /// The axis that a column's name stands for, or has as one of its words, as `pickup_lat` and `pickupLat` do.
    pub fn of(name: &str) -> Option<Self> {
        Self::on_sky(name).or_else(|| Self::in_words(name))
    }

    /// The axis that a star catalogue's name for right ascension or declination stands for.
    pub fn on_sky(name: &str) -> Option<Self> {
        let mut name = name.to_lowercase();
        name.retain(char::is_alphanumeric);
        let mut stem = name.as_str();
        for prefix in ["coord", "object", "obj", "target", "source", "src", "star", "mean"] {
            stem = stem.strip_prefix(prefix).unwrap_or(stem);
        }
        for suffix in ["deg", "mean", "stack", "j2000", "2000", "icrs"] {
            stem = stem.strip_suffix(suffix).unwrap_or(stem);
        }
        match stem {
            // SExtractor's names. Alone, they are any two Greek letters.
            "alpha" if name.ends_with("2000") => Some(Self::Longitude),
            "delta" if name.ends_with("2000") => Some(Self::Latitude),
            "ra" | "rightascension" => Some(Self::Longitude),
            "dec" | "decl" | "declination" => Some(Self::Latitude),
            // VizieR writes DEJ2000.
            "de" if name.starts_with("de") && name != "de" => Some(Self::Latitude),
            _ => None,
        }
    }

    /// The axis that one of a name's words stands for, on the globe.
    pub(crate) fn in_words(name: &str) -> Option<Self> {
        let mut spaced = String::new();
        let mut follows_lower_case = false;
        for c in name.chars() {
            if follows_lower_case && c.is_uppercase() {
                spaced.push(' ');
            }
            spaced.extend(c.to_lowercase());
            follows_lower_case = c.is_lowercase();
        }
        spaced
            .split(|c: char| !c.is_alphabetic())
            .map(|word| word.trim_start_matches("decimal"))
            .find_map(Self::of_word)
    }

    /// The axis that the whole of a name stands for.
    pub(crate) fn of_whole_name(name: &str) -> Option<Self> {
        Self::of_word(&name.to_lowercase())
    }

    fn of_word(word: &str) -> Option<Self> {
        match word {
            "lon" | "lng" | "long" | "longitude" => Some(Self::Longitude),
            "lat" | "latitude" => Some(Self::Latitude),
            _ => None,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Side {
    Low,
    High,
}

/// A name such as `min_x` or `xmax`, for one side of a box.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct SideName {
    pub(crate) side: Side,
    /// The rest of the name, which the opposite side shares.
    pub(crate) stem: String,
}

impl SideName {
    pub(crate) fn parse(name: &str) -> Option<Self> {
        const WORDS: [(&str, Side); 8] = [
            ("min", Side::Low),
            ("max", Side::High),
            ("low", Side::Low),
            ("high", Side::High),
            ("lo_", Side::Low),
            ("hi_", Side::High),
            ("_lo", Side::Low),
            ("_hi", Side::High),
        ];
        let name = name.to_lowercase();
        let (word, side) = WORDS.into_iter().find(|(word, _)| name.contains(word))?;
        Some(Self { side, stem: name.replacen(word, "", 1) })
    }
}

/// Whether a cell is a name that marks its row as a header. If the row `looks_like_data`, a coordinate's name is not enough.
pub(crate) fn marks_header(cell: &str, looks_like_data: bool) -> bool {
    let name = cell.trim().to_lowercase();
    let is_coordinate = ["x", "y"].contains(&name.as_str()) || Axis::of_word(&name).is_some();
    ["id", "name"].contains(&name.as_str()) || (is_coordinate && !looks_like_data)
}

/// Whether a name has a word that goes with times, as `created_at` and `startTime` have.
pub(crate) fn marks_time(name: &str) -> bool {
    let name = name.to_lowercase();
    let is_word = |word: &str| ["at", "ts", "when", "created", "modified"].contains(&word);
    ["time", "date", "epoch"].iter().any(|part| name.contains(part))
        || name.split(|c: char| !c.is_alphabetic()).any(is_word)
}

/// Whether a name is one that people give a column of vectors, such as `embedding` or `title_vec`.
pub(crate) fn marks_vector(name: &str) -> bool {
    let name = name.to_lowercase();
    let mut words = name.split(|c: char| !c.is_alphabetic());
    let is_word = |word: &str| ["vec", "emb", "embed"].contains(&word);
    // These describe a vector, as `embedding_model` does.
    let describes = |word: &str| ["id", "model", "name", "type", "hash", "version"].contains(&word);
    !words.clone().any(describes)
        && (name.contains("embedding") || name.contains("vector") || words.any(is_word))
}

/// Whether a name is one that vectors often have, but so do lists of other things.
pub(crate) fn may_mark_vector(name: &str) -> bool {
    let name = name.to_lowercase();
    name.split(|c: char| !c.is_alphabetic()).any(|word| ["features", "descriptor"].contains(&word))
}

/// Whether it is one of the names that pandas and Dask give an index that had none.
pub(crate) fn marks_index(name: &str) -> bool {
    let is_numbered = |stem: &str| {
        name.strip_prefix(stem).is_some_and(|rest| rest.starts_with(|c: char| c.is_ascii_digit()))
    };
    name == "__null_dask_index__" || is_numbered("Unnamed: ") || is_numbered("__index_level_")
}

/// The name of a column that has none.
pub(crate) fn placeholder(at: usize) -> String {
    format!("column{}", at + 1)
}
