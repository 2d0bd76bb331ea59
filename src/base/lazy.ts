import { createRequire } from 'node:module';
import { MillpondError, messageOf } from '../errors.js';

/**
 * A package that is loaded on first use, so that the jobs which never need it start sooner.
 * For an optional peer, `peer` says who needs it and, if one version is required, what to install.
 */
export function lazily<T>(name: string, peer?: { readonly of: string; readonly install?: string }): () => T {
  let loaded: T | undefined;
  return () => {
    try {
      loaded ??= createRequire(import.meta.url)(name) as T;
      return loaded;
    } catch (cause) {
      if (!peer) throw cause;
      const [reason] = messageOf(cause).split('\n');
      const problem = reason === `Cannot find module '${name}'` ? 'is not installed' : `cannot be loaded (${reason})`;
      throw new MillpondError(
        'UNSUPPORTED',
        `${peer.of} needs the package ${name}, which ${problem}. Run \`npm install ${peer.install ?? name}\`.`,
        { cause },
      );
    }
  };
}
