import type { Status } from '../monitor/status-schema.js';
import { byId, fill, html } from './dom.js';
import { drawGraph } from './graph.js';
import { showTasks } from './tasks.js';
import { count, duration, moment, size } from './words.js';

/** All but the charts and the state. */
export function showPanels(status: Status): void {
  showTasks(status);
  showJob(status);
  showWatermarks(status);
  showSources(status);
  fill(byId('recovery-title'), status.member ? 'This member' : 'Last recovery');
  byId('history').hidden = status.member !== undefined;
  if (status.member) showMember(status.member, status.startedAt);
  else {
    showRecovery(status);
    showHistory(status);
  }
}

/** A fact without a value is left out. */
function showFacts(id: string, facts: readonly (readonly [string, string | false | undefined])[]): void {
  fill(byId(id), ...facts.flatMap(([name, fact]) => (fact ? [html('dt', '', name), html('dd', '', fact)] : [])));
}

function heading(title: string, aside: string): HTMLElement {
  return html('div', 'heading', html('b', '', title), html('span', 'muted', aside));
}

function showJob(status: Status): void {
  const { timeouts, skipped, late, deadLetters } = status.totals;
  byId('job').hidden = status.graph.length === 0;
  if (status.graph.length > 0) fill(byId('graph'), drawGraph(status));
  fill(
    byId('totals'),
    [
      count(timeouts, 'timeout'),
      count(skipped, 'skipped record'),
      count(late, 'late record'),
      count(deadLetters, 'dead letter'),
    ].join(' · '),
  );
}

function showWatermarks({ watermarks }: Status): void {
  byId('time').hidden = watermarks.length === 0;
  const rows = watermarks.map(({ step, watermark, heldBy, open, late }) =>
    html(
      'tr',
      '',
      html('td', 'code', step),
      html('td', '', watermark === undefined ? 'none yet' : besideClock(watermark)),
      html('td', 'code muted roomy', heldBy ?? ''),
      html('td', 'number', open?.toLocaleString('en') ?? ''),
      html('td', late ? 'number problem' : 'number', late?.toLocaleString('en') ?? ''),
    ),
  );
  fill(byId('watermarks'), ...rows);
}

function besideClock(time: number): string {
  const behindMs = Date.now() - time;
  return `${moment(time)} · ${duration(Math.abs(behindMs))} ${behindMs < 0 ? 'ahead' : 'behind'}`;
}

function showSources({ sources, batchInterval, member }: Status): void {
  fill(
    byId('sources-title'),
    member ? 'Sources of this member' : batchInterval === undefined ? 'Positions' : 'Sources',
  );
  const items = sources.map(({ name, operator, records, waiting, restarts, lag, backlog, positions, lastError }) => {
    const facts = [
      operator,
      records !== undefined && `${count(records, 'record')} this run`,
      waiting && `${waiting.toLocaleString('en')} waiting`,
      lag !== undefined && `lag ${lag.toLocaleString('en')}`,
      backlog?.files && `${size(backlog.bytes!)} unread in ${count(backlog.files, 'file')}`,
      backlog?.behindMs && `${duration(backlog.behindMs)} behind`,
      restarts && count(restarts, 'restart'),
    ];
    return html(
      'li',
      '',
      heading(name, facts.filter(Boolean).join(' · ')),
      ...positions.map((position) => html('p', 'code muted', position)),
      lastError ? html('p', 'problem', `Last error, at ${moment(lastError.time)}: ${lastError.message}`) : '',
    );
  });
  fill(byId('sources'), ...(items.length > 0 ? items : [html('li', 'muted', 'None yet.')]));
}

function showMember({ name, tasks, starts, handOvers, drops }: NonNullable<Status['member']>, startedAt: number): void {
  const dropped = Object.entries(drops).filter(([, times]) => times > 0);
  showFacts('recovery', [
    ['Name', name],
    ['Started', moment(startedAt)],
    ['Runs', `${tasks.filter(({ isHere }) => isHere).length} of ${count(tasks.length, 'task')}`],
    ['Took on', count(starts, 'task')],
    ['Handed over', count(handOvers, 'task')],
    ['Dropped', dropped.map(([code, times]) => `${times} ${code}`).join(', ') || 'none'],
  ]);
}

function showRecovery({ recovery, startedAt }: Status): void {
  if (!recovery) {
    showFacts('recovery', [['Started', moment(startedAt)]]);
    return;
  }
  const { isNew, closedCleanly, version, keys, commitsReplayed, waitingRecords, unfinishedBatch, durationMs } =
    recovery;
  const keyCount = keys && Object.values(keys).reduce((sum, each) => sum + each, 0);
  showFacts('recovery', [
    [
      'Started',
      `${moment(startedAt)}, ${isNew ? 'on a new store' : closedCleanly ? 'after a clean stop' : recovery.hadFailed ? 'after a failure' : 'after a crash'}`,
    ],
    ['Took', durationMs !== undefined && duration(durationMs)],
    ['Found', !isNew && keyCount !== undefined && `version ${version}, ${count(keyCount, 'key')}`],
    ['Replayed', !isNew && count(commitsReplayed, 'commit')],
    ['Waiting', !isNew && waitingRecords !== undefined && count(waitingRecords, 'logged record')],
    ['Ran again', unfinishedBatch !== undefined && `the batch of ${moment(unfinishedBatch)}`],
  ]);
}

function showHistory({ version, oldestVersion, committedAt, savepoints }: Status): void {
  showFacts('versions', [
    ['Latest', `version ${version}${committedAt === undefined ? '' : `, at ${moment(committedAt)}`}`],
    ['Oldest kept', oldestVersion !== undefined && `version ${oldestVersion}`],
  ]);
  const newestFirst = savepoints.toSorted((a, b) => b.createdAt - a.createdAt);
  fill(
    byId('savepoints'),
    ...newestFirst.map((each) =>
      html('li', '', heading(each.name, `version ${each.version}, at ${moment(each.createdAt)}`)),
    ),
  );
}
