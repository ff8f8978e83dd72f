import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import test from "node:test";

import Database from "better-sqlite3";
import * as nearstore from "nearstore-sqlite";

test("a search sees what a transaction has committed, and not what it has rolled back", () => {
  const db = new Database(":memory:");
  nearstore.load(db);
  db.exec("create virtual table docs using vec0(embedding float[2], year integer)");
  const insert = db.prepare("insert into docs(rowid, embedding, year) values (?, ?, ?)");
  const add = db.transaction((ids) => ids.forEach((id) => insert.run(id, new Float32Array([id, 0]), id % 2)));
  add(Array.from({ length: 1000 }, (_, id) => id));
  assert.throws(() => add([1001, 7]), /UNIQUE constraint failed/);

  const search = db.prepare("select rowid, distance from docs where embedding match ? and k = ? and year = ?");
  assert.deepEqual(search.all(new Float32Array([1001, 0]), 2, 1), [
    { rowid: 999, distance: 2 },
    { rowid: 997, distance: 4 },
  ]);
  const lazy = db.prepare("select rowid from docs where embedding match '[-1, 0]'").pluck();
  assert.deepEqual([...lazy.iterate()], Array.from({ length: 1000 }, (_, id) => id));
  assert.equal(db.prepare("select nearstore_check('docs')").pluck().get(), "ok");
  db.close();
});

test("the package has the version of its library", () => {
  const db = new Database(":memory:");
  nearstore.load(db);
  const { version } = JSON.parse(readFileSync("node_modules/nearstore-sqlite/package.json"));
  assert.equal(db.prepare("select nearstore_version()").pluck().get().replace(/^v/, ""), version);
});
