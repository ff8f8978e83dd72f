// @ts-check
"use strict";

const { existsSync } = require("node:fs");
const { join } = require("node:path");

const SUFFIX = { darwin: "dylib", win32: "dll" }[String(process.platform)] ?? "so";
const LIBRARY = join(__dirname, "lib", `${process.platform}-${process.arch}`, `nearstore.${SUFFIX}`);

/** @returns {string} */
function getLoadablePath() {
  if (!existsSync(LIBRARY)) {
    throw new Error(`this package was not built for ${process.platform} on ${process.arch}`);
  }
  return LIBRARY;
}

/** @param {{ loadExtension(path: string): unknown }} database */
function load(database) {
  database.loadExtension(getLoadablePath());
}

module.exports = { getLoadablePath, load, LIBRARY };
