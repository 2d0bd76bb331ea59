import { spawnSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { fixture } from '../support/processes.js';

const textOf = (path) => readFileSync(new URL(path, import.meta.url), 'utf8');
const rules = textOf('../../alerts/millpond.rules.yml');

test('each alert fires when it should, by promtool', () => {
  const { status, stdout, stderr } = spawnSync('promtool', ['test', 'rules', fixture('alerts.test.yml')], {
    encoding: 'utf8',
  });
  expect(status, stdout + stderr).toBe(0);
  const tests = readFileSync(fixture('alerts.test.yml'), 'utf8');
  for (const name of rules.match(/(?<=alert: )\w+/g)) expect(tests).toContain(`alertname: ${name}\n`);
});

test('the alerts use only metrics that exist', () => {
  const api = textOf('../../API.md');
  for (const name of rules.match(/millpond_\w+/g)) expect(api).toMatch(new RegExp(`\\b${name}\\b`));
});
