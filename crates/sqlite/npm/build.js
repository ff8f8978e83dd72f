// @ts-check
// Builds the extension for this machine, and puts it in the package. NEARSTORE_LIBRARY names one that is built already.
"use strict";

const { execFileSync } = require("node:child_process");
const { copyFileSync, mkdirSync } = require("node:fs");
const { dirname, extname } = require("node:path");
const { LIBRARY } = require("./index.js");

/** @returns {string} */
function build() {
  const line = ["build", "--release", "--locked", "-p", "nearstore-sqlite", "--message-format=json"];
  const log = execFileSync("cargo", line, { encoding: "utf8", stdio: ["ignore", "pipe", "inherit"], maxBuffer: 1 << 26 });
  const messages = log.trim().split("\n").map((message) => JSON.parse(message));
  const own = messages.findLast((message) => message.target?.name === "nearstore_sqlite");
  return own.filenames.find((/** @type {string} */ file) => extname(file) === extname(LIBRARY));
}

mkdirSync(dirname(LIBRARY), { recursive: true });
copyFileSync(process.env.NEARSTORE_LIBRARY ?? build(), LIBRARY);
