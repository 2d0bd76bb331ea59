import type { Archive } from '../checkpoint/archive.js';
import { readMoment } from '../checkpoint/history.js';
import type { Catalog } from '../checkpoint/records.js';
import { recoverWaiting } from '../checkpoint/recovery.js';
import type { Contents } from '../checkpoint/transplant.js';
import { encodeValue } from '../codec/encode.js';
import { storedJob } from '../engine/run/job-records.js';
import { jobAfter } from './job-record.js';

/** One store as it is to be copied. */
interface Original {
  readonly catalog: Catalog;
  readonly contents: Contents;
  readonly waitingRecords: number;
}

/** Its latest version with all that goes with that, or a savepoint alone. */
export async function originalOf(archive: Archive, savepoint: string | undefined): Promise<Original> {
  const { recovered, received } = await recoverWaiting(archive);
  const latest = recovered.catalog;
  const catalog = savepoint === undefined ? latest : await readMoment(archive, latest, { savepoint }, undefined);
  const rows = {
    id: archive.id,
    version: catalog.version,
    committedAt: catalog.committedAt ?? 0,
    readRows: (sink) => readMoment(archive, latest, { savepoint }, sink),
  } satisfies Partial<Contents>;
  if (savepoint !== undefined) {
    const job = jobAfter(archive.location, catalog, latest);
    const contents = { ...rows, job: job && encodeValue(job), savepoints: [], waiting: [] };
    return { catalog, contents, waitingRecords: 0 };
  }
  const { plan } = storedJob(archive.location, catalog);
  const contents: Contents = {
    ...rows,
    job: catalog.job,
    savepoints: [...catalog.savepoints.values()].map((info) => ({
      info,
      readRows: (sink) => readMoment(archive, latest, { savepoint: info.name }, sink),
    })),
    waiting: received.groups,
    plan: plan && { until: plan.received.until, at: (range) => encodeValue({ ...plan, received: range }) },
  };
  return { catalog, contents, waitingRecords: received.countBefore(received.end) };
}
