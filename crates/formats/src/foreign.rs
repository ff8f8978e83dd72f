//! Well-known formats that are not read: how each starts, and how to convert it.

use memchr::memmem;

use crate::error::InputError;

/// Which formats to look for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Among {
    /// By a file's bytes. Plain text is never taken for one of them.
    Binary,
    /// By a file's text, once it is UTF-8. White space is ignored, so their marks have none.
    Text,
}

/// Something that a file's first bytes have.
enum Mark {
    At(usize, &'static [u8]),
    Has(&'static [u8]),
}
use Mark::{At, Has};

struct Foreign {
    among: Among,
    /// A file must have all of them.
    marks: &'static [Mark],
    name: &'static str,
    remedy: &'static str,
}

const fn binary(marks: &'static [Mark], name: &'static str, remedy: &'static str) -> Foreign {
    Foreign { among: Among::Binary, marks, name, remedy }
}

const fn text(marks: &'static [Mark], name: &'static str, remedy: &'static str) -> Foreign {
    Foreign { among: Among::Text, marks, name, remedy }
}

const ZIP: Mark = At(0, b"PK\x03\x04");
const XML: Mark = At(0, b"<");
const JSON: Mark = At(0, b"{");
const HDF5: &[u8] = b"\x89HDF\r\n\x1a\n";
const SQLITE: Mark = At(0, b"SQLite format 3\0");

const GDAL: &str = "convert it with `ogr2ogr out.geojson FILE`, or in Python: geopandas.read_file(FILE).to_parquet('out.parquet')";
const GPX: &str = "convert it with `ogr2ogr out.geojson FILE waypoints`, or with track_points in place of waypoints";
const PDAL: &str = "convert it with `pdal translate FILE out.csv`";
const SHEET: &str =
    "save the sheet as CSV, or in Python: pandas.read_excel(FILE).to_csv('out.csv', index=False)";
const H5PY: &str = "in Python: numpy.save('out.npy', h5py.File(FILE)[NAME])";
const H5PY_TRANSPOSED: &str = "in Python: numpy.save('out.npy', h5py.File(FILE)[NAME][:].T)";
const LOADMAT: &str = "in Python: numpy.save('out.npy', scipy.io.loadmat(FILE)[NAME])";
const XARRAY: &str = "in Python: xarray.open_dataset(FILE).to_dataframe().to_csv('out.csv')";
const TORCH: &str = "in Python: numpy.save('out.npy', torch.load(FILE).float().numpy(force=True))";
const PICKLE: &str = "if you trust it, in Python: pandas.DataFrame(pandas.read_pickle(FILE)).to_parquet('out.parquet')";
const FAISS: &str = "in Python: index = faiss.read_index(FILE); numpy.save('out.npy', index.reconstruct_n(0, index.ntotal))";
const RDS: &str = "in R: write.csv(readRDS(FILE), 'out.csv', row.names = FALSE)";
const RDATA: &str = "in R: write.csv(get(load(FILE)[1]), 'out.csv', row.names = FALSE)";
const STATA: &str = "in Python: pandas.read_stata(FILE).to_parquet('out.parquet')";
const MESHIO: &str = "in Python: numpy.save('out.npy', meshio.read(FILE).points)";
const TAR: &str = "pipe `tar -xOf FILE MEMBER` into standard input";
const UTF_32: &str = "convert it with `iconv -f UTF-32 -t UTF-8 FILE`";

/// The first that fits is the file's, so a format comes before the container that it uses.
#[rustfmt::skip]
const FORMATS: &[Foreign] = &[
    // A store's signature follows the header of its first page.
    binary(&[At(24, b"nearstore\r\n\0")], "a nearstore store, not a data file", "export it first"),
    binary(&[At(0, b"\xff\xfe\0\0")], "UTF-32", UTF_32),
    binary(&[At(0, b"\0\0\xfe\xff")], "UTF-32", UTF_32),

    // Point clouds and maps.
    binary(&[At(0, b"LASF"), Has(b"laszip")], "a LAZ point cloud (compressed LAS)", PDAL),
    binary(&[At(0, b"LASF")], "a LAS or LAZ point cloud", PDAL),
    binary(&[At(0, b"ASTM-E57")], "an E57 point cloud", PDAL),
    text(&[At(0, b"plyformat")], "a PLY mesh or point cloud", PDAL),
    text(&[Has(b"FIELDS"), Has(b"POINTS"), Has(b"DATAascii")], "a PCD point cloud", PDAL),
    text(&[Has(b"FIELDS"), Has(b"POINTS"), Has(b"DATAbinary")], "a PCD point cloud", PDAL),
    text(&[At(0, b"#vtkDataFile")], "a VTK data set", MESHIO),
    binary(&[ZIP, Has(b".kml")], "KMZ (zipped KML)", GDAL),
    binary(&[ZIP, Has(b".shp")], "a zip archive of a Shapefile", "unzip it, and give the .shp"),
    binary(&[At(4, b"\n\tOSMHeader")], "OpenStreetMap PBF", "convert it with `ogr2ogr out.geojson FILE points`"),
    text(&[XML, Has(b"<osm")], "OpenStreetMap XML", "convert it with `ogr2ogr out.geojson FILE points`"),
    text(&[XML, Has(b"<kml")], "KML", GDAL),
    text(&[XML, Has(b"<gpx")], "GPX", GPX),
    text(&[XML, Has(b"opengis.net/gml")], "GML", GDAL),
    text(&[JSON, Has(br#""type":"Topology""#), Has(br#""objects":{"#)], "TopoJSON", GDAL),
    text(&[At(0, br#"{"arcs":[[["#)], "TopoJSON", GDAL),
    text(&[At(0, br#"{"objects":{"#), Has(br#""geometries":["#)], "TopoJSON", GDAL),
    text(&[JSON, Has(br#""geometryType":"esriGeometry"#), Has(br#""features":["#)], "Esri JSON", GDAL),
    binary(&[At(0, b"II*\0")], "a TIFF image", "convert it with `gdal_translate -of XYZ FILE out.xyz`"),
    binary(&[At(0, b"MM\0*")], "a TIFF image", "convert it with `gdal_translate -of XYZ FILE out.xyz`"),

    // Arrays and models.
    binary(&[At(0, b"MATLAB 7.3 MAT-file")], "a MATLAB 7.3 MAT-file (HDF5)", H5PY_TRANSPOSED),
    binary(&[At(0, b"MATLAB 5.0 MAT-file")], "a MATLAB MAT-file", LOADMAT),
    binary(&[At(0, HDF5), Has(b"_NCProperties")], "NetCDF-4 (HDF5)", XARRAY),
    binary(&[At(0, HDF5)], "HDF5", H5PY),
    binary(&[At(512, HDF5)], "HDF5", H5PY),
    binary(&[At(0, b"CDF\x01")], "NetCDF", XARRAY),
    binary(&[At(0, b"CDF\x02")], "NetCDF", XARRAY),
    binary(&[At(0, b"CDF\x05")], "NetCDF", XARRAY),
    text(&[At(0, b"SIMPLE=T"), Has(b"BITPIX=")], "FITS", "in Python: astropy.table.Table.read(FILE).write('out.csv')"),
    binary(&[ZIP, Has(b"data.pkl")], "a PyTorch checkpoint (a zip archive)", TORCH),
    binary(&[At(0, b"\x80\x02\x8a\x0a\x6c\xfc\x9c\x46")], "a PyTorch checkpoint", TORCH),
    binary(&[At(0, b"\x80\x02")], "a Python pickle", PICKLE),
    binary(&[At(0, b"\x80\x03")], "a Python pickle", PICKLE),
    binary(&[At(0, b"\x80\x04")], "a Python pickle", PICKLE),
    binary(&[At(0, b"\x80\x05")], "a Python pickle", PICKLE),
    // Four letters name the kind of index. The number of dimensions follows, whose upper bytes are zero.
    binary(&[At(0, b"Ix"), At(6, b"\0\0")], "a FAISS index", FAISS),
    binary(&[At(0, b"Iw"), At(6, b"\0\0")], "a FAISS index", FAISS),
    binary(&[At(0, b"IHN"), At(6, b"\0\0")], "a FAISS index", FAISS),
    binary(&[At(0, b"GGUF")], "a GGUF model", "in Python: numpy.save('out.npy', gguf.GGUFReader(FILE).tensors[N].data)"),

    // Tables.
    binary(&[SQLITE], "a SQLite database", "convert it with `sqlite3 -csv -header FILE 'select * from NAME' > out.csv`"),
    binary(&[At(8, b"DUCK")], "a DuckDB database", "convert it with `duckdb FILE \"copy NAME to 'out.parquet'\"`"),
    binary(&[At(0, b"FEA1")], "Feather version 1", "write version 2, in Python: pandas.read_feather(FILE).to_feather('out.feather')"),
    binary(&[At(0, b"PARE")], "encrypted Parquet", "write it again without encryption"),
    binary(&[At(0, b"ORC")], "ORC", "in Python: pandas.read_orc(FILE).to_parquet('out.parquet')"),
    binary(&[At(0, b"Obj\x01")], "Avro", "in Python: polars.read_avro(FILE).write_parquet('out.parquet')"),
    binary(&[ZIP, Has(b"opendocument.spreadsheet")], "an OpenDocument spreadsheet (ods, a zip archive)", SHEET),
    binary(&[ZIP, Has(b"xl/work")], "an Excel workbook (xlsx, a zip archive)", SHEET),
    binary(&[ZIP, Has(b"[Content_Types].xml")], "an Excel workbook or another Office file (xlsx, a zip archive)", SHEET),
    binary(&[At(0, b"\xd0\xcf\x11\xe0")], "an Excel workbook (xls)", SHEET),
    binary(&[At(0, b"X\n\0\0\0")], "R's RDS", RDS),
    binary(&[At(0, b"RDX2\n")], "an R workspace (RData)", RDATA),
    binary(&[At(0, b"RDX3\n")], "an R workspace (RData)", RDATA),
    binary(&[At(0, b"<stata_dta>")], "a Stata data set", STATA),
    binary(&[At(0, b"r\x02\x01\0")], "a Stata data set", STATA),
    binary(&[At(0, b"s\x02\x01\0")], "a Stata data set", STATA),
    binary(&[At(0, b"$FL2")], "an SPSS data set", "in Python: pandas.read_spss(FILE).to_parquet('out.parquet')"),
    binary(&[At(12, b"\xc2\xea\x81\x60")], "a SAS data set", "in Python: pandas.read_sas(FILE).to_parquet('out.parquet')"),
    binary(&[At(0, b"PGDMP")], "a PostgreSQL dump", "restore it, and in psql: \\copy NAME to 'out.csv' csv header"),
    text(&[At(0, b"%%MatrixMarket")], "a Matrix Market file", "in Python: numpy.save('out.npy', scipy.sparse.coo_array(scipy.io.mmread(FILE)).toarray())"),
    text(&[XML, Has(b"<VOTABLE")], "a VOTable", "in Python: astropy.table.Table.read(FILE).write('out.csv')"),
    text(&[XML, Has(b"<html")], "an HTML page", "if a download gave it, fetch the raw file; for a table, in Python: pandas.read_html(FILE)[0].to_csv('out.csv', index=False)"),
    text(&[At(0, b"<?xml")], "XML", "in Python: pandas.read_xml(FILE).to_csv('out.csv', index=False)"),
    text(&[At(0, b"versionhttps://git-lfs")], "a Git LFS pointer, not the data", "fetch that with `git lfs pull`"),

    // Archives, and compression other than gzip.
    binary(&[ZIP], "a zip archive", "pipe `unzip -p FILE MEMBER` into standard input"),
    binary(&[At(257, b"ustar\0")], "a tar archive", TAR),
    binary(&[At(257, b"ustar  \0")], "a tar archive", TAR),
    binary(&[At(0, b"7z\xbc\xaf\x27\x1c")], "a 7z archive", "pipe `7z e -so FILE MEMBER` into standard input"),
    binary(&[At(0, b"Rar!\x1a\x07")], "a RAR archive", "pipe `unrar p -inul FILE MEMBER` into standard input"),
    binary(&[At(0, b"\x28\xb5\x2f\xfd")], "compressed with Zstandard, not gzip", "pipe `zstd -dc FILE` into standard input"),
    binary(&[At(0, b"\xfd7zXZ")], "compressed with xz, not gzip", "pipe `xz -dc FILE` into standard input"),
    binary(&[At(0, b"BZh"), At(4, b"1AY")], "compressed with bzip2, not gzip", "pipe `bzip2 -dc FILE` into standard input"),
    binary(&[At(0, b"\x04\x22\x4d\x18")], "compressed with LZ4, not gzip", "pipe `lz4 -dc FILE` into standard input"),
];

/// The refusal of a file that starts with `head`, if its format is one of these.
pub(crate) fn refusal(head: &[u8], among: Among) -> Option<InputError> {
    let is_control =
        |byte: &u8| byte.is_ascii_control() && !byte.is_ascii_whitespace() && *byte != 0x1a;
    let head = match among {
        Among::Binary if !head.iter().any(is_control) => return None,
        Among::Binary => head.to_vec(),
        Among::Text => head.iter().copied().filter(|byte| !byte.is_ascii_whitespace()).collect(),
    };
    let has = |mark: &Mark| match *mark {
        At(offset, bytes) => head.get(offset..).unwrap_or_default().starts_with(bytes),
        Has(bytes) => memmem::find(&head, bytes).is_some(),
    };
    let format = FORMATS.iter().find(|own| own.among == among && own.marks.iter().all(has))?;
    Some(refuse(format.name, format.remedy))
}

/// The refusal of a format that has no signature, and some of whose lines would pass for points.
pub(crate) fn refusal_by_extension(extension: &str) -> Option<InputError> {
    let (name, remedy) = match extension {
        "obj" => ("a Wavefront OBJ mesh", MESHIO),
        "off" => ("an OFF mesh", MESHIO),
        "stl" => ("an STL mesh", MESHIO),
        "dxf" => ("a DXF drawing", GDAL),
        "dbf" => ("a dBASE table, as beside a Shapefile", "convert it with `ogr2ogr out.csv FILE`"),
        "arff" => (
            "Weka's ARFF",
            "in Python: pandas.DataFrame(scipy.io.arff.loadarff(FILE)[0]).to_csv('out.csv', index=False)",
        ),
        "libsvm" | "svmlight" => (
            "in LIBSVM's sparse format",
            "in Python: numpy.save('out.npy', sklearn.datasets.load_svmlight_file(FILE)[0].toarray())",
        ),
        _ => return None,
    };
    Some(refuse(name, remedy))
}

fn refuse(name: &str, remedy: &str) -> InputError {
    InputError::new(format!("the file is {name}; {remedy}"))
}
