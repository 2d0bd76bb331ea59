import type { OutputPlace } from '../../engine/outputs/file-output.js';

/** Written last, and empty. A folder without it is not whole. */
export const SUCCESS = '_SUCCESS';

export interface Part {
  readonly name: string;
  readonly bytes: Buffer;
  /** True if it holds the whole batch. */
  readonly isOnly?: boolean;
}

export interface Publication {
  readonly parts: AsyncIterable<Part>;
  /** The files that are in the folder now. */
  readonly stale: readonly string[];
  /** Whether whatever is there, or still arrives, comes from an earlier attempt at the same batch. */
  readonly isRetry: boolean;
  readonly signal: AbortSignal;
}

/** Somewhere that batches' folders can go. It touches nothing until it is opened. */
export interface Place extends OutputPlace {
  /** Whether the prefix is empty, so that no dash follows it. */
  readonly isBare: boolean;
  open(): Promise<Folders>;
}

/** The folders whose names start with one prefix. Each is known by the rest of its name, its `ending`. */
export interface Folders {
  describe(ending: string): string;
  /** The names in a folder: none if it is missing. */
  list(ending: string): Promise<string[]>;
  read(ending: string, name: string): Promise<Uint8Array | undefined>;
  /**
   * Makes a folder of the parts and `_SUCCESS`, in place of the `stale` files. It is durable once this resolves.
   * If it rejects, the folder is as it was, or whole, or without `_SUCCESS`.
   */
  publish(ending: string, publication: Publication): Promise<void>;
  /** Finishes a `publish` that was cut off after `_SUCCESS` had appeared. */
  confirm(ending: string): Promise<void>;
  close(): void;
}
