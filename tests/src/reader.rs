//! A reader of stores that follows storage-format.md, and shares no code with the engine.

const PAGE: usize = 8192;
const HEADER: usize = 24;

// The order of the names in a schema.
const KEY_TYPE: usize = 0;
const SCALAR: usize = 1;
const METRIC: usize = 2;
const INDEX: usize = 3;

// The features that are not known from the schema alone, or are needed before it.
const QUICK_COMMITS: usize = 512;
const GAPS: usize = 2048;

/// A little-endian number of `len` bytes.
pub fn number(bytes: &[u8], at: usize, len: usize) -> usize {
    bytes[at..at + len].iter().rev().fold(0, |value, &byte| value << 8 | usize::from(byte))
}

fn doubles(bytes: &[u8], count: usize) -> Vec<f64> {
    (0..count).map(|n| f64::from_bits(number(bytes, 8 * n, 8) as u64)).collect()
}

/// The text at an offset, which moves past it.
fn text(bytes: &[u8], at: &mut usize) -> String {
    let len = number(bytes, *at, 4);
    *at += 4 + len;
    String::from_utf8(bytes[*at - len..*at].to_vec()).unwrap()
}

/// The same for a list.
fn list(bytes: &[u8], at: &mut usize) -> Vec<String> {
    let count = number(bytes, *at, 4);
    *at += 4;
    (0..count).map(|_| text(bytes, at)).collect()
}

/// The term of a number, or of a null.
pub fn term_of_number(value: Option<f64>) -> Vec<u8> {
    let Some(value) = value else { return vec![0] };
    let bits = if value < 0.0 { !value.to_bits() } else { value.to_bits() | 1 << 63 };
    let mut term = [&[1], &bits.to_be_bytes()[..]].concat();
    while term.pop_if(|byte| *byte == 0).is_some() {}
    term
}

/// The term of text that spells neither a number nor a boolean.
pub fn term_of_text(text: &str) -> Vec<u8> {
    let bytes = text.as_bytes();
    match bytes.len() {
        ..=60 => [&[3], bytes].concat(),
        _ => [&[3], &bytes[..60], &crc32fast::hash(bytes).to_be_bytes()].concat(),
    }
}

/// The terms of a list, given those of its elements.
pub fn terms_of_list(mut terms: Vec<Vec<u8>>) -> Vec<Vec<u8>> {
    terms.retain(|term| term[0] != 0);
    terms.sort();
    terms.dedup();
    if terms.is_empty() { vec![vec![0, 1]] } else { terms }
}

/// A record: its ids, its key's numbers or UTF-8, and its payload.
#[derive(Debug, Clone, PartialEq)]
pub struct Entry {
    pub id: u64,
    pub text_id: Option<String>,
    pub numbers: Vec<f64>,
    pub text: String,
    pub payload: Vec<u8>,
}

pub struct Reader<'a> {
    file: &'a [u8],
    /// The current meta page.
    pub meta: &'a [u8],
    /// The key type, scalar, metric and index.
    pub names: Vec<String>,
    /// For shapes, those of their hulls.
    dimensions: usize,
    scalar: usize,
    leaf_pages: usize,
    has_text_ids: bool,
    pub folds: bool,
    pub periods: Vec<f64>,
    /// The name and the type of each payload column.
    pub columns: Vec<(String, String)>,
    /// Names and values in turn.
    pub properties: Vec<String>,
    /// The places of the columns that hold decimals.
    pub decimals: Vec<usize>,
    pub has_quick_commits: bool,
    /// The last transaction that dropped a column, or 0.
    pub last_drop: usize,
}

/// A term and an id.
pub type Posting = (Vec<u8>, u64);

/// A shape's type, and the role and the vertices of each of its paths.
pub type Outline = (u8, Vec<(u8, Vec<[f64; 2]>)>);

/// A live slot of a VA-file.
struct Slot {
    locator: usize,
    id: usize,
    key: Vec<u8>,
}

fn page(file: &[u8], at: usize) -> Option<&[u8]> {
    let page = file.get(at * PAGE..(at + 1) * PAGE)?;
    (number(page, 0, 4) == crc32fast::hash(&page[4..]) as usize && number(page, 8, 4) == at)
        .then_some(page)
}

fn has_feature(meta: &[u8], feature: usize) -> bool {
    number(meta, 40, 4) & feature != 0
}

/// The number and the checksum of each page that a meta page lists.
pub fn listed_pages(meta: &[u8]) -> Vec<(usize, usize)> {
    let count = if has_feature(meta, QUICK_COMMITS) { number(meta, 452, 4) } else { 0 };
    (0..count).map(|n| (number(meta, 456 + 8 * n, 4), number(meta, 460 + 8 * n, 4))).collect()
}

/// The meta page that has the state of the file.
fn current_meta(file: &[u8]) -> &[u8] {
    let mut metas = Vec::from_iter([0, 1].into_iter().filter_map(|at| page(file, at)));
    metas.sort_by_key(|meta| number(meta, 14, 6));
    let is_there = |(at, sum)| page(file, at).is_some_and(|page| number(page, 0, 4) == sum);
    match metas[..] {
        [older, newer] if !listed_pages(newer).into_iter().all(is_there) => older,
        _ => metas.last().expect("an intact meta page"),
    }
}

impl<'a> Reader<'a> {
    pub fn new(file: &'a [u8]) -> Self {
        let meta = current_meta(file);
        assert_eq!(&meta[24..36], b"nearstore\r\n\0");
        assert_eq!(number(meta, 36, 4), 1, "the version");
        let mut this = Self {
            file,
            meta,
            names: Vec::new(),
            dimensions: 0,
            scalar: 0,
            leaf_pages: 0,
            has_text_ids: false,
            folds: false,
            periods: Vec::new(),
            columns: Vec::new(),
            properties: Vec::new(),
            decimals: Vec::new(),
            has_quick_commits: false,
            last_drop: 0,
        };
        // The zeros stand for the fields that the end of the node may cut off.
        let schema = [this.node(&meta[84..]), vec![0; 32]].concat();
        let mut at = 32;
        this.names = (0..4).map(|_| text(&schema, &mut at)).collect();
        let [_key_columns, columns, properties] = [(); 3].map(|()| list(&schema, &mut at));
        this.properties = properties;
        this.has_text_ids = schema[at] == 1;
        at += 1;
        let types = list(&schema, &mut at);
        let all_types = types.iter().cloned().chain(std::iter::repeat("untyped".to_owned()));
        this.columns = columns.into_iter().zip(all_types).collect();
        this.folds = schema[at] == 1;
        this.periods = doubles(&schema[at + 5..], number(&schema, at + 1, 4));
        at += 5 + 8 * this.periods.len();
        let decimals = 0..number(&schema, at, 4);
        this.decimals = decimals.map(|n| number(&schema, at + 4 + 4 * n, 4)).collect();
        at += 4 + 4 * this.decimals.len();
        this.has_quick_commits = schema[at] == 1;
        this.last_drop = number(&schema, at + 1, 8);
        this.dimensions = number(&schema, 24, 2);
        if this.has_shapes() && this.names[METRIC] != "l2" {
            this.dimensions = 3;
        }
        this.leaf_pages = number(&schema, 28, 2);
        this.scalar = this.names[SCALAR][1..].parse::<usize>().unwrap() / 8;
        let has_column_indexes = number(meta, 170, 4) > 0;
        let is_nested = |name: &String| {
            ["list[", "json", "struct["].iter().any(|start| name.starts_with(start))
        };
        let features = [
            this.is_va_file(),
            false,
            this.scalar < 4,
            !types.is_empty(),
            this.has_text_ids,
            has_column_indexes,
            !this.periods.is_empty(),
            this.folds,
            this.names[METRIC] == "separation",
            this.has_quick_commits,
            types.iter().any(is_nested),
            has_feature(meta, GAPS),
            this.has_shapes(),
        ];
        let features =
            features.iter().rev().fold(0, |bits, &is_set| bits << 1 | usize::from(is_set));
        assert_eq!(number(meta, 40, 4), features, "the features");
        this
    }

    /// The node that the link at the start of `link` leads to.
    pub fn node(&self, link: &[u8]) -> Vec<u8> {
        let mut node = Vec::new();
        for part in 0..number(link, 4, 2) {
            let page = page(self.file, number(link, 0, 4) + part).expect("an intact page");
            assert_eq!((number(page, 6, 2), &page[12..20]), (part, &link[4..12]));
            node.extend(&page[if part == 0 { 0 } else { HEADER }..]);
        }
        node
    }

    fn float(&self, bytes: &[u8]) -> f64 {
        let bits = number(bytes, 0, self.scalar);
        match self.scalar {
            1 => bits as f64,
            2 => {
                let exponent = (bits >> 10 & 31) as i32;
                let significand = bits & 1023 | usize::from(exponent > 0) << 10;
                let sign = if bits >> 15 == 1 { -1.0 } else { 1.0 };
                sign * significand as f64 * 2f64.powi(exponent.max(1) - 25)
            }
            4 => f32::from_bits(bits as u32).into(),
            _ => f64::from_bits(bits as u64),
        }
    }

    fn is_va_file(&self) -> bool {
        self.names[INDEX] == "va"
    }

    fn has_shapes(&self) -> bool {
        self.names[KEY_TYPE] == "shape"
    }

    fn key_numbers(&self) -> usize {
        self.dimensions * if self.names[KEY_TYPE] == "box" || self.has_shapes() { 2 } else { 1 }
    }

    fn entry(&self, id: usize, key: &[u8], payload: &[u8]) -> Entry {
        let mut numbers = Vec::new();
        let mut text = String::new();
        match &*self.names[KEY_TYPE] {
            "string" => text = String::from_utf8(key.to_vec()).unwrap(),
            _ => numbers.extend(key.chunks(self.scalar).map(|bytes| self.float(bytes))),
        }
        Entry { id: id as u64, text_id: None, numbers, text, payload: payload.to_vec() }
    }

    /// The records of the id table, in order.
    pub fn records(&self) -> Vec<Entry> {
        if number(self.meta, 68, 8) == 0 {
            return Vec::new();
        }
        let slots = if self.is_va_file() { self.runs(&self.meta[108..]) } else { Vec::new() };
        let values = self.table(&self.meta[122..]);
        values.iter().map(|(id, value)| self.record(*id, value, &slots)).collect()
    }

    fn record(&self, id: usize, value: &[u8], slots: &[Slot]) -> Entry {
        let (key, rest) = match &*self.names[KEY_TYPE] {
            "string" => value[2..].split_at(number(value, 0, 2)),
            _ if self.is_va_file() => {
                let at = slots.binary_search_by_key(&number(value, 0, 8), |slot| slot.locator);
                (&slots[at.expect("a live slot")].key[..], &value[8..])
            }
            _ => value.split_at(self.key_numbers() * self.scalar),
        };
        if !self.has_text_ids {
            return self.entry(id, key, rest);
        }
        let (text_id, payload) = rest[2..].split_at(number(rest, 0, 2));
        Entry { text_id: String::from_utf8(text_id.to_vec()).ok(), ..self.entry(id, key, payload) }
    }

    /// A payload's cell in each column, or `None` for a null.
    pub fn cells(&self, mut payload: &[u8]) -> Vec<Option<String>> {
        let mut cells = Vec::new();
        while !payload.is_empty() {
            payload = match payload {
                [0x80, 0, rest @ ..] => {
                    cells.push(None);
                    rest
                }
                // No UTF-8 of one byte has its top bit set, so this is no cell.
                [1, high @ 0x80..=0xff, low, rest @ ..] => {
                    assert!(has_feature(self.meta, GAPS), "a gap needs its feature");
                    let count = usize::from(high & 0x3f) << 8 | usize::from(*low);
                    cells.resize(cells.len() + count, (high & 0x40 != 0).then(String::new));
                    rest
                }
                _ => {
                    let last = payload.iter().position(|byte| byte & 0x80 == 0).unwrap();
                    let (digits, rest) = payload.split_at(last + 1);
                    let len =
                        digits.iter().rfold(0, |len, byte| len << 7 | usize::from(byte & 0x7f));
                    cells.push(Some(String::from_utf8(rest[..len].to_vec()).unwrap()));
                    &rest[len..]
                }
            };
        }
        assert!(cells.len() <= self.columns.len(), "a column for each cell");
        let mut cells = cells.into_iter();
        let cell = |(_, column_type): &(String, String)| match (&**column_type, cells.next()) {
            ("untyped", cell) => cell.unwrap_or(Some(String::new())),
            ("text" | "bytes", cell) => cell.flatten(),
            (_, cell) => cell.flatten().filter(|cell| !cell.is_empty()),
        };
        self.columns.iter().map(cell).collect()
    }

    /// The free pages, in order.
    pub fn free_pages(&self) -> Vec<usize> {
        let at = 456 + 8 * listed_pages(self.meta).len();
        let len = if self.has_quick_commits { number(self.meta, at, 4) } else { 0 };
        let head = match (len, number(self.meta, 56, 4)) {
            (0, 0) => return Vec::new(),
            (0, _) => self.node(&self.meta[56..]).split_off(HEADER),
            _ => self.meta[at + 4..][..len].to_vec(),
        };
        let extent = |bytes: &[u8]| number(bytes, 0, 4)..number(bytes, 0, 4) + number(bytes, 4, 4);
        let (extents, chunks) = head[8..].split_at(16 * number(&head, 0, 4));
        let mut pages = Vec::from_iter(extents.chunks(16).flat_map(|bytes| extent(&bytes[8..])));
        for chunk in chunks.chunks(28).take(number(&head, 4, 4)) {
            let node = self.node(&chunk[16..]);
            pages.extend(node[28..].chunks(8).take(number(&node, 24, 4)).flat_map(extent));
        }
        pages.sort_unstable();
        pages
    }

    /// The level of a node of a B+tree, and each entry's id and bytes.
    fn entries(&self, link: &[u8]) -> (usize, Vec<(usize, Vec<u8>)>) {
        let node = self.node(link);
        let count = number(&node, 26, 2);
        let mut end = PAGE;
        let entry = |slot: usize| {
            let mark = number(&node, 32 + 8 * count + 2 * slot, 2);
            let start = mark & 0x7fff;
            let mut bytes = node[start..end].to_vec();
            end = start;
            if mark & 0x8000 != 0 {
                bytes = self.node(&bytes[4..])[HEADER..][..number(&bytes, 0, 4)].to_vec();
            }
            (number(&node, 32 + 8 * slot, 8), bytes)
        };
        (number(&node, 24, 2), (0..count).map(entry).collect())
    }

    fn table(&self, link: &[u8]) -> Vec<(usize, Vec<u8>)> {
        match self.entries(link) {
            (0, values) => values,
            (_, children) => children.iter().flat_map(|(_, link)| self.table(link)).collect(),
        }
    }

    fn terms(&self, link: &[u8]) -> Vec<Posting> {
        let (level, entries) = self.entries(link);
        let below = |(id, bytes): (usize, Vec<u8>)| {
            let (term, rest) = bytes[2..].split_at(number(&bytes, 0, 2));
            if level == 0 {
                return vec![(term.to_vec(), id as u64)];
            }
            let postings = self.terms(&rest[8..]);
            assert_eq!(postings.len(), number(rest, 0, 8));
            postings
        };
        entries.into_iter().flat_map(below).collect()
    }

    /// Each record's shape, in order.
    pub fn shapes(&self) -> Vec<(u64, Outline)> {
        let outline = |(id, value): (usize, Vec<u8>)| {
            let mut paths = self.paths(&value[1..]);
            paths.sort_by_key(|path| number(path, 3, 4));
            let paths = paths.iter().map(|path| (path[1], self.vertices(&path[11..])));
            (id as u64, (value[0], paths.collect()))
        };
        self.table(&self.meta[202..]).into_iter().map(outline).collect()
    }

    /// The blocks that a group or a chain has the addresses of.
    fn children(&self, block: &[u8]) -> Vec<Vec<u8>> {
        let count = usize::from(block[1]);
        let child = |address: &[u8]| {
            let is_inline = number(address, 0, 4) == 0;
            let within = if is_inline { block.to_vec() } else { self.node(address) };
            within[number(address, 12, 2)..][..number(address, 14, 2)].to_vec()
        };
        block[2 + 16 * self.dimensions * count..].chunks(16).take(count).map(child).collect()
    }

    fn paths(&self, block: &[u8]) -> Vec<Vec<u8>> {
        if block[0] == 2 {
            return vec![block.to_vec()];
        }
        self.children(block).iter().flat_map(|child| self.paths(child)).collect()
    }

    fn vertices(&self, block: &[u8]) -> Vec<[f64; 2]> {
        let count = usize::from(block[1]);
        if block[0] == 4 {
            let numbers = doubles(&block[2..], 2 * count);
            return (0..count).map(|n| [numbers[n], numbers[count + n]]).collect();
        }
        let mut vertices = Vec::new();
        for child in self.children(block) {
            vertices.pop();
            vertices.extend(self.vertices(&child));
        }
        vertices
    }

    /// The records and the mean position of each micro-cluster of the statistics.
    pub fn micro_clusters(&self) -> Vec<(f64, Vec<f64>)> {
        let node = self.node(&self.meta[146..]);
        let d = self.dimensions;
        let side = number(&node, 96, 4);
        let at = 100 + if side == 0 { 0 } else { 16 * d + 4 * side.pow(d as u32) };
        let count = if at + 4 <= node.len() { number(&node, at, 4) } else { 0 };
        let cluster = |n: usize| {
            let single = |field: usize| {
                f64::from(f32::from_bits(number(
                    &node,
                    at + 4 + 8 * d + 4 * (n * (1 + 2 * d) + field),
                    4,
                ) as u32))
            };
            let origin = doubles(&node[at + 4..], d);
            (single(0), (0..d).map(|axis| origin[axis] + single(1 + axis)).collect())
        };
        (0..count).map(cluster).collect()
    }

    /// Each text id with its record's number, in order.
    pub fn text_ids(&self) -> Vec<Posting> {
        self.terms(&self.meta[182..])
    }

    /// The places of the columns that have an index.
    pub fn indexed_columns(&self) -> Vec<usize> {
        let head = self.node(&self.meta[170..]);
        let count = head.get(38).map_or(0, |&count| count.into());
        (0..count).map(|index| number(&head, 39 + 28 * index, 4)).collect()
    }

    /// The postings of the first, second or a later column index, in order.
    pub fn postings(&self, index: usize) -> Vec<Posting> {
        self.terms(&self.node(&self.meta[170..])[43 + 28 * index..])
    }

    /// The terms that the slices of a column index have for records. That of a list has no slices.
    pub fn sliced_terms(&self, index: usize) -> Vec<Vec<u8>> {
        let mut found = Vec::new();
        let link = &self.node(&self.meta[170..])[55 + 28 * index..];
        if number(link, 0, 4) == 0 {
            return found;
        }
        for (_, slice) in self.table(link) {
            let slots = number(&slice, 8, 4);
            if number(&slice, 12, 2) > 1 {
                continue;
            }
            let (lengths, mut rest) = slice[16 + 2 * slots..].split_at(number(&slice, 14, 2));
            let terms =
                Vec::from_iter(lengths.iter().map(|&len| rest.split_off(..len.into()).unwrap()));
            let ranks = (0..slots).map(|slot| number(&slice, 16 + 2 * slot, 2));
            found.extend(ranks.filter(|&rank| rank != 0xffff).map(|rank| terms[rank].to_vec()));
        }
        found
    }

    /// The records of the index's leaves, which have no payloads.
    pub fn indexed(&self) -> Vec<Entry> {
        if number(self.meta, 68, 8) == 0 { Vec::new() } else { self.index(&self.meta[108..]) }
    }

    fn index(&self, link: &[u8]) -> Vec<Entry> {
        if self.is_va_file() {
            return self
                .runs(link)
                .iter()
                .map(|slot| self.entry(slot.id, &slot.key, &[]))
                .collect();
        }
        let node = self.node(link);
        if ["mtree", "clusters"].contains(&&*self.names[INDEX]) {
            self.balls(&node)
        } else {
            self.boxes(&node)
        }
    }

    /// The live slots below a directory node of a VA-file, in order.
    fn runs(&self, link: &[u8]) -> Vec<Slot> {
        let node = self.node(link);
        let below = |entry: &[u8]| match number(&node, 24, 2) {
            2 => self.run(number(entry, 0, 8), &self.node(&entry[24..])),
            _ => self.runs(&entry[24..]),
        };
        node[28..].chunks(36).take(number(&node, 26, 2)).flat_map(below).collect()
    }

    fn run(&self, run_number: usize, node: &[u8]) -> Vec<Slot> {
        let most_slots = match &*self.names[METRIC] {
            "bits" => 2048,
            _ if self.dimensions <= 1024 => 512,
            _ => 256,
        };
        let entry_bytes = 8 + self.dimensions * self.scalar;
        let leaf_bytes = HEADER + self.leaf_pages * (PAGE - HEADER);
        let leaf_slots = ((leaf_bytes - 32) / entry_bytes).min(most_slots);
        let is_live = |&slot: &usize| node[48 + slot / 8] >> (slot % 8) & 1 == 1;
        let read = |slot: usize| {
            let leaf = self.node(&node[48 + most_slots / 8 + 20 * (slot / leaf_slots)..]);
            let index = (slot - slot % leaf_slots..slot).filter(is_live).count();
            let entry = &leaf[32 + index * entry_bytes..][..entry_bytes];
            let locator = run_number << 16 | slot;
            Slot { locator, id: number(entry, 0, 8), key: entry[8..].to_vec() }
        };
        (0..number(node, 26, 2)).filter(is_live).map(read).collect()
    }

    fn balls(&self, node: &[u8]) -> Vec<Entry> {
        let is_leaf = number(node, 24, 2) == 0;
        let sketched =
            self.names[KEY_TYPE] == "string" && !self.names[METRIC].starts_with("custom:");
        let head_bytes = if !is_leaf {
            50
        } else if sketched {
            30
        } else {
            22
        };
        let heads = node[32..].chunks(head_bytes).take(number(node, 28, 4));
        let below = |head: &[u8]| {
            let key = &node[number(head, 16, 4)..][..number(head, 20, 2)];
            if is_leaf {
                vec![self.entry(number(head, 0, 8), key, &[])]
            } else {
                self.index(&head[38..])
            }
        };
        heads.flat_map(below).collect()
    }

    fn boxes(&self, node: &[u8]) -> Vec<Entry> {
        let d = self.dimensions;
        let is_leaf = number(node, 24, 2) == 0;
        let side = if self.names[METRIC] == "cosine" { 8 } else { self.scalar.max(4) };
        let extra = match &*self.names[INDEX] {
            "xtree" => d.div_ceil(32) * 4,
            "mbrqt" => 12 + d * side,
            _ => 0,
        };
        let numbers = if is_leaf { self.key_numbers() } else { 2 * d };
        let size = if is_leaf { self.scalar } else { side };
        let tail = if is_leaf { 8 } else { 28 + extra };
        let blocks = &node[64 + number(node, 26, 2) * 128 * d..];
        let below = |slot: usize| {
            let block = &blocks[slot / 16 * 16 * (numbers * size + tail)..];
            let tail = &block[16 * numbers * size + slot % 16 * tail..];
            if !is_leaf {
                return self.index(&tail[16..]);
            }
            let columns = (0..numbers).map(|n| if numbers == d { n } else { n % d * 2 + n / d });
            let key = columns.flat_map(|column| &block[(16 * column + slot % 16) * size..][..size]);
            vec![self.entry(number(tail, 0, 8), &key.copied().collect::<Vec<_>>(), &[])]
        };
        (0..number(node, 32, 4)).flat_map(below).collect()
    }
}
