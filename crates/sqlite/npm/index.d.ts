/** The library that SQLite is to load. */
export function getLoadablePath(): string;

/** Loads the extension into a connection of better-sqlite3, node:sqlite, sqlite3 or bun:sqlite. */
export function load(database: { loadExtension(path: string): unknown }): void;
