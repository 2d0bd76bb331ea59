import type { StreamingContext } from '../../streaming-context.js';
import { ProgressBar } from '../progress.js';

/** `run --once` on a terminal: the records so far, of those and an estimate of the rest. */
export function showProgress(ssc: StreamingContext): void {
  const bar = new ProgressBar();
  let done = 0;
  // The bar makes way for whatever a batch prints.
  ssc.on('outputOperationStarted', () => bar.clear()).on('streamingStopped', () => bar.clear());
  ssc.on('batchCompleted', ({ records }) => {
    const { nodes, store } = ssc.job!.live!;
    const left = nodes.flatMap(({ step: { source } }) => [
      source?.backlog?.().records ?? 0,
      ...(source?.lag?.() ?? []).map(({ offsets }) => offsets),
    ]);
    done += records;
    const total = [...left, ...store.received.waitingRecords().values()].reduce((sum, count) => sum + count, done);
    bar.draw(done, total, 'record');
  });
}
