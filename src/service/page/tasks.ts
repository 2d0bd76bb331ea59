import type { Status, TaskRow } from '../monitor/status-schema.js';
import { byId, fill, html } from './dom.js';
import { count, duration } from './words.js';

/** Members report at least every second, so anything newer than this is as new as can be. */
const FRESH_MS = 3000;

/** The table of who runs what. Its names come from Kafka, where anyone may have written them. */
export function showTasks({ member }: Status): void {
  byId('cluster').hidden = !member;
  if (!member) return;
  const { tasks } = member;
  const attended = tasks.filter(({ isAttended }) => isAttended);
  const members = new Set(attended.map((task) => task.member));
  const lag = tasks.reduce((sum, task) => sum + (task.lag ?? 0), 0);
  const facts = [
    `${count(tasks.length, 'task')} on ${count(members.size, 'member')}`,
    attended.length < tasks.length && `${tasks.length - attended.length} unattended`,
    `lag ${lag.toLocaleString('en')}`,
  ];
  fill(byId('task-totals'), facts.filter(Boolean).join(' · '));
  fill(byId('tasks'), ...tasks.map(rowOf));
}

function rowOf({ id, topic, partition, member, isHere, isAttended, lag, silentMs }: TaskRow): HTMLElement {
  const tone = isAttended ? '' : 'problem';
  return html(
    'tr',
    '',
    html('td', 'code', id),
    html('td', 'code muted roomy', `${topic}/${partition}`),
    html('td', isHere ? 'here' : tone, isHere ? `${member} (here)` : (member ?? 'None')),
    html('td', 'number', lag?.toLocaleString('en') ?? '–'),
    html('td', `number ${tone || 'muted'}`, agoOf(silentMs)),
  );
}

function agoOf(ms: number | undefined): string {
  if (ms === undefined) return 'never';
  return ms < FRESH_MS ? 'just now' : `${duration(ms - (ms % 1000))} ago`;
}
