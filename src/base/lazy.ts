import { createRequire } from 'node:module';
import { MillpondError, messageOf } from '../errors.js';

/** A client library that users install themselves. */
interface Peer {
  /** Who needs it. */
  readonly of: string;
  /** What to install, if that is not just its name. */
  readonly install?: string;
  /** The peer that depends on it, if it is not one itself. */
  readonly within?: string;
}

/** A package that is loaded on first use, so that the jobs which never need it start sooner. */
export function lazily<T>(name: string, peer?: Peer): () => T {
  let loaded: T | undefined;
  return () => {
    if (loaded) return loaded;
    try {
      const load = createRequire(import.meta.url);
      loaded = (peer?.within ? createRequire(load.resolve(peer.within)) : load)(name) as T;
      return loaded;
    } catch (cause) {
      if (!peer) throw cause;
      const [reason] = messageOf(cause).split('\n');
      const problem = reason === `Cannot find module '${name}'` ? 'is not installed' : `cannot be loaded (${reason})`;
      throw new MillpondError(
        'UNSUPPORTED',
        `${peer.of} needs the package ${name}, which ${problem}. Run \`npm install ${peer.install ?? peer.within ?? name}\`.`,
        { cause },
      );
    }
  };
}
