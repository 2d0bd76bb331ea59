/** The part of `node:fs` that the disk back end and the file outputs use. memfs fits it too. */
export interface FileSystem {
  readonly promises: {
    open(path: string, flags: string): Promise<OpenFile>;
    readFile(path: string): Promise<Uint8Array | string>;
    readdir(path: string): Promise<unknown[]>;
    mkdir(path: string, options: { recursive: true }): Promise<unknown>;
    realpath(path: string): Promise<unknown>;
    rename(from: string, to: string): Promise<void>;
    rm(path: string, options: { recursive: true; force: true }): Promise<void>;
    unlink(path: string): Promise<void>;
  };
}

export interface OpenFile {
  write(bytes: Uint8Array, offset: number, length: number, position: number): Promise<{ bytesWritten: number }>;
  truncate(length: number): Promise<void>;
  datasync(): Promise<void>;
  sync(): Promise<void>;
  close(): Promise<void>;
}

/** One `write` may take only part of the bytes, as when the disk fills. */
export async function writeFully(file: OpenFile, bytes: Uint8Array, position: number): Promise<void> {
  for (let done = 0; done < bytes.length; ) {
    done += (await file.write(bytes, done, bytes.length - done, position + done)).bytesWritten;
  }
}
