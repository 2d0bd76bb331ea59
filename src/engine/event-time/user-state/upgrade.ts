import { preview } from '../../../base/text.js';
import { MillpondError } from '../../../errors.js';
import { Format } from '../../../state/format.js';
import { migrateValue, needsUpgrade } from '../../../state/migration.js';
import { eachPage } from '../../../state/table.js';
import { Slot } from '../../../state/timed/layout.js';
import { Formatted } from '../../../state/timed/timed-format.js';
import type { ResumeHost } from '../../step.js';
import type { StateDescriptor, StateKind } from './descriptors.js';

/** By name: what each state was declared as. */
type Declared = Map<string, readonly [kind: StateKind, schemaVersion: number]>;

/** Migrates the states whose `schemaVersion` has risen, and refuses to leave behind any that is no longer declared. */
export async function upgradeStates(
  host: ResumeHost,
  descriptors: ReadonlyMap<string, StateDescriptor<unknown>>,
  before: Declared = new Map(),
): Promise<Declared> {
  const now: Declared = new Map(
    [...descriptors].map(([name, { kind, options }]) => [name, [kind, options.schemaVersion ?? 1]]),
  );
  const changed = new Set(
    [...before].filter(([name, was]) => String(now.get(name)) !== String(was)).map(([name]) => name),
  );
  const { state, location, dropState } = host;
  for await (const page of changed.size > 0 ? eachPage(state.keys()) : []) {
    for (const [key] of page) {
      const [own, name, slot, item] = Array.isArray(key) ? key : [];
      if (!changed.has(name)) continue;
      const [kind, schemaVersion] = before.get(name)!;
      const format = new Format(`${host.name}.${name}`, descriptors.get(name)?.options);
      const draft = state.open(key);
      if (descriptors.get(name)?.kind !== kind) {
        if (!dropState.includes(format.state)) throw undeclaredError(location, host.name, name, kind);
        state.remove(draft);
      } else if (slot === undefined || (item !== undefined && slot !== Slot.links)) {
        needsUpgrade(location, { name: format.state, schemaVersion, keys: 1 }, format);
        state.set(draft, new Formatted(format, migrateValue(state.get(draft), own, format, schemaVersion)));
      }
    }
    await host.relieve();
  }
  return now;
}

function undeclaredError(location: string, step: string, name: string, kind: StateKind): MillpondError {
  return new MillpondError(
    'STATE_MISMATCH',
    `${location} holds the ${kind} ${preview(name)} of the step ${preview(step)}, which no longer declares it so. Declare it again, or drop it for good with --drop-state ${step}.${name} (the dropState option in code).`,
  );
}
