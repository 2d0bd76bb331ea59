import { diskOutput } from '../../dist/connectors/outputs/disk-output.js';
import { objectOutput } from '../../dist/connectors/outputs/object-output.js';

const FOLDER = '/var/out';

/** Where `saveAsTextFiles` writes the ids of each batch: beside the store, on the same kind of back end. */
export class SavedFiles {
  #site;

  constructor(site) {
    this.#site = site;
  }

  placeOf(process) {
    const site = this.#site;
    if (!site.bucket) return diskOutput(`${FOLDER}/ids`, { fs: site.disk.viewOf(process) });
    return objectOutput({ ...site.settingsOf(site.outputBucket, process), stem: 'ids' });
  }

  /** Whatever looks finished must be. Once `isFinal`, every batch with input has its folder, and nothing else is there. */
  check(process, batches, isFinal) {
    const files = this.#files();
    const expected = new Map();
    for (const { time, input = [] } of batches) {
      if (input.length > 0) expected.set(`ids-${time}`, input.map(({ id }) => `${id}\n`).join(''));
    }
    const folders = new Set([...files.keys()].map((path) => path.split('/')[0]));
    for (const folder of new Set([...folders, ...(isFinal ? expected.keys() : [])])) {
      const looksFinished = this.#site.bucket ? files.has(`${folder}/_SUCCESS`) : !folder.startsWith('.');
      if (!looksFinished && !isFinal) continue;
      const text = String(files.get(`${folder}/part-00000`));
      const isRight = files.has(`${folder}/_SUCCESS`) && text === expected.get(folder);
      process.check(
        isRight,
        () => `${folder} holds ${JSON.stringify(text)}, not ${JSON.stringify(expected.get(folder))}`,
      );
    }
    if (!isFinal) return;
    process.check(files.size === 2 * expected.size, () => `there are files left over among ${[...files.keys()]}`);
    this.#site.world.count('saved folders', expected.size);
  }

  #files() {
    const { disk, bucket, outputBucket } = this.#site;
    if (bucket) return outputBucket.objects;
    const paths = disk
      .names(FOLDER)
      .flatMap((folder) => disk.names(`${FOLDER}/${folder}`).map((name) => `${folder}/${name}`));
    return new Map(paths.map((path) => [path, disk.read(`${FOLDER}/${path}`)]));
  }
}
