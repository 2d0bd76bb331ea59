import { checkOptions } from '../base/options.js';
import { noteDamage } from '../checkpoint/damage.js';
import { readCatalog } from '../checkpoint/reading.js';
import { type VerifyReport, verifyStore } from '../checkpoint/verify.js';
import { checkIsTask } from '../cluster/layout/record.js';
import { damageOf, type MillpondError } from '../errors.js';
import { type Location, resolveLocation } from '../storage/location.js';
import { type ReadOptions, readShape } from './options.js';
import { inTask, mapTasks, sharedOut, type TaskStore, tasksAt } from './tasks.js';
import { sum } from './totals.js';

/** Checks every checksum, sequence and digest, of a cluster's tasks too. It changes nothing, and works beside a live writer. */
export async function verify(location: Location, options?: ReadOptions): Promise<VerifyReport> {
  const checked = checkOptions('verify()', readShape, options);
  const storage = resolveLocation(location);
  const root = await verifyStore(storage, checked.onProgress);
  const errors: MillpondError[] = [];
  // What keeps the root from being read is in its report already.
  const catalog = await noteDamage([], () => readCatalog(storage));
  const cluster = catalog && (await noteDamage(errors, async () => sharedOut(storage.location, catalog)));
  const tasks = await mapTasks(tasksAt(storage, cluster), (task) =>
    noteDamage(errors, () => verifyTask(task, checked)),
  );
  const reports = [root, ...tasks.flatMap((report) => report ?? [])];
  const damage = [
    ...reports.flatMap((report) => report.damage),
    ...errors.map((error) => ({
      object: error.object ?? root.location,
      problem: damageOf(error).replace(`${error.object} is damaged: `, ''),
    })),
  ];
  const counts = { objects: sum(reports, 'objects'), logEntries: sum(reports, 'logEntries') };
  return { ...root, ...counts, ok: damage.length === 0, damage };
}

/** It throws `DAMAGED` if the task is missing, or another lies in its place. */
async function verifyTask(task: TaskStore, { onProgress }: ReadOptions): Promise<VerifyReport> {
  const report = await inTask(task, () => verifyStore(task.storage, onProgress));
  if (report.ok) checkIsTask(report.location, await readCatalog(task.storage), task.id);
  return report;
}
