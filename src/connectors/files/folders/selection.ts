import { lazily } from '../../../base/lazy.js';

const picomatch = lazily<typeof import('picomatch')>('picomatch');

/** Hidden names, and those that copying tools and editors write before they rename. */
const SKIPPED_NAME = /^[._]|(~|\.tmp|\.temp|\.part|\.partial|\.crdownload|\.swp|\._COPYING_)$/i;

/** Which paths within a folder are read. */
export interface Selection {
  /** Whether files at any depth may be wanted. */
  readonly isDeep: boolean;
  /** Set if just the file of this name is wanted. */
  readonly only?: string;
  wants(file: string): boolean;
  /** False if nothing under the sub-folder is wanted. */
  enters(folder: string): boolean;
}

/** Cuts a path before its first part with a wildcard. `exists` lets a name such as `data [1]` stand for itself. */
export function splitGlob(parts: readonly string[], exists: (parts: string[]) => boolean): [string[], string[]] {
  const first = parts.findIndex((part, rank) => /[*?[{]/.test(part) && !exists(parts.slice(0, rank + 1)));
  return first < 0 ? [[...parts], []] : [parts.slice(0, first), parts.slice(first)];
}

/** The files that `glob` matches and, as in Spark, those in the folders that it matches. */
export function select(glob: readonly string[], isRecursive: boolean): Selection {
  const matcherOf = (parts: readonly string[]): ((path: string) => boolean) => {
    // Brackets of the round kind are common in names, and would be read as a group.
    const pattern = parts.join('/').replace(/(?<!\\)[()|"]/g, '\\$&');
    return parts.length === 0
      ? (path) => path === ''
      : picomatch()(pattern, { dot: true, nonegate: true, posix: true });
  };
  const matches = matcherOf(glob);
  const open = glob.findIndex((part) => /\*\*|\{[^}]*$/.test(part));
  const levels = glob.slice(0, open < 0 ? undefined : open).map((_, rank) => matcherOf(glob.slice(0, rank + 1)));
  const isDeep = isRecursive || open >= 0;
  // A name that the glob spells out is wanted, whatever it looks like.
  const isSkipped = (parts: string[]): boolean => parts.some((part) => SKIPPED_NAME.test(part) && !glob.includes(part));
  return {
    isDeep,
    wants(file) {
      const parts = file.split('/');
      if (isSkipped(parts)) return false;
      if (glob.length === 0) return isRecursive || parts.length === 1;
      const reach = isRecursive ? 1 : Math.max(1, parts.length - 1);
      for (let depth = parts.length; depth >= reach; depth--) if (matches(parts.slice(0, depth).join('/'))) return true;
      return false;
    },
    enters(folder) {
      const parts = folder.split('/');
      return !isSkipped(parts) && (levels[parts.length - 1]?.(folder) ?? isDeep);
    },
  };
}

/** Just the file of that name. */
export function selectOne(name: string): Selection {
  return { isDeep: false, only: name, wants: (file) => file === name, enters: () => false };
}
