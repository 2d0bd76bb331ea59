import type { ImportOptions } from '../../admin/import.js';
import type { MomentOptions } from '../../admin/options.js';
import { counted, preview } from '../../base/text.js';
import { BadJson, fromTaggedJson } from '../../codec/from-tagged-json.js';
import { toTaggedJson } from '../../codec/tagged-json.js';
import { MillpondError } from '../../errors.js';
import { UsageError } from '../exit.js';
import { parseLocation } from '../location.js';
import { operationsOn } from '../operations.js';
import { withProgress } from '../progress.js';
import { type Flags, report } from '../report.js';
import { plain, writeLines } from '../terminal.js';

export async function dump(location: string, name: string, { version, savepoint }: MomentOptions): Promise<void> {
  await withProgress(async (onProgress) => {
    // On a terminal the lines themselves are the progress.
    const options = { version, savepoint, onProgress: process.stdout.isTTY ? undefined : onProgress };
    for await (const lines of (await operationsOn(location)).dump(name, options)) await writeLines(lines);
  });
}

export async function get(
  location: string,
  name: string,
  text: string,
  flags: Flags & MomentOptions & { jsonKey?: boolean },
): Promise<void> {
  const { version, savepoint, jsonKey } = flags;
  const key = jsonKey ? parseKey(text) : text;
  await report(
    flags,
    async (onProgress) => {
      const found = await (await operationsOn(location)).getState(name, key, { version, savepoint, onProgress });
      if (found) return { key, ...found };
      const advice = jsonKey
        ? 'See its keys with `millpond state dump`'
        : 'For a key that is not a string, add --json-key';
      throw new MillpondError('NOT_FOUND', `The state ${preview(name)} has no key ${preview(key)}. ${advice}.`);
    },
    ({ value }) => [toTaggedJson(value)],
  );
}

function parseKey(text: string): unknown {
  try {
    return fromTaggedJson(text);
  } catch (error) {
    throw error instanceof BadJson
      ? new UsageError(`With --json-key the key must be JSON, but it ${error.message}.`)
      : error;
  }
}

export async function load(
  location: string,
  name: string,
  file: string,
  { json, ...options }: Flags & ImportOptions,
): Promise<void> {
  const { importState } = await import('../../admin/import.js');
  await report(
    { json },
    async (onProgress) => {
      const result = await importState(parseLocation(location), name, file, { ...options, onProgress });
      for (const warning of result.warnings ?? []) process.stderr.write(`millpond: ${plain(warning)}\n`);
      return result;
    },
    ({ imported, keys, version }) => [
      `Imported ${counted(imported, 'key')} as version ${version}. ${plain(name)} now has ${counted(keys, 'key')}.`,
    ],
  );
}
