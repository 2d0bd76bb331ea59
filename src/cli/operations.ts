import type * as admin from '../admin/index.js';
import type { MomentOptions, ReadOptions, WriteOptions } from '../admin/index.js';
import { isServiceUrl, parseLocation } from './location.js';

/** What the commands can ask both of a location and of a running service. */
export interface Operations {
  inspect(options: ReadOptions): Promise<admin.Inspection>;
  verify(options: ReadOptions): Promise<admin.VerifyReport>;
  /** The lines, some at a time. */
  dump(name: string, options: MomentOptions): AsyncIterable<string[]>;
  getState(name: string, key: unknown, options: MomentOptions): ReturnType<typeof admin.getState>;
  listSavepoints(): Promise<admin.Savepoint[]>;
  createSavepoint(name: string, options: WriteOptions): Promise<admin.Savepoint>;
  deleteSavepoint(name: string, options: WriteOptions): Promise<unknown>;
}

export async function operationsOn(location: string): Promise<Operations> {
  if (isServiceUrl(location)) return (await import('./service-client.js')).serviceOperations(location);
  const storage = parseLocation(location);
  const [{ inspect }, { verify }, read, savepoints] = await Promise.all([
    import('../admin/inspect.js'),
    import('../admin/verify.js'),
    import('../admin/read.js'),
    import('../admin/savepoints.js'),
  ]);
  return {
    inspect: (options) => inspect(storage, options),
    verify: (options) => verify(storage, options),
    async *dump(name, options) {
      for await (const page of read.dumpPages(storage, name, options)) yield page.map(read.dumpLine);
    },
    getState: (name, key, options) => read.getState(storage, name, key, options),
    listSavepoints: () => savepoints.listSavepoints(storage),
    createSavepoint: (name, options) => savepoints.createSavepoint(storage, name, options),
    deleteSavepoint: (name, options) => savepoints.deleteSavepoint(storage, name, options),
  };
}
