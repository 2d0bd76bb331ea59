import { createRequire } from 'node:module';

/** A package that is loaded on first use, so that the jobs which never need it start sooner. */
export function lazily<T>(name: string): () => T {
  let loaded: T | undefined;
  return () => {
    loaded ??= createRequire(import.meta.url)(name) as T;
    return loaded;
  };
}
