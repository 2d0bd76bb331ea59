// The routes and metrics, as a running job's service gives them.
import { readFileSync } from 'node:fs';
import { StreamingContext } from 'millpond';
import { createService } from 'millpond/service';
import { ManualClock } from 'millpond/testing';

export async function service() {
  const clock = new ManualClock();
  const ssc = new StreamingContext({ batchInterval: 1000, clock }).checkpoint('memory://api-report');
  ssc
    .queueStream([[['key', 1]]])
    .updateStateByKey(() => 1)
    .foreachRDD(() => {});
  const handler = createService(ssc, { token: 'api-report-token' });
  const get = (path) =>
    handler(new Request(`http://localhost${path}`, { headers: { authorization: 'Bearer api-report-token' } }));
  await ssc.start();
  await clock.advance(1000);
  const routes = routeLines(await (await get('/openapi.json')).json());
  const metrics = metricLines(await (await get('/metrics')).text());
  await ssc.stop();
  return { routes, metrics };
}

/** With the labels that this job's samples have. A member's metrics need Kafka, so their names come from the source. */
function metricLines(text) {
  const source = readFileSync('src/service/monitor/metrics.ts', 'utf8');
  const declared = Array.from(source.matchAll(/(gauge|counter|histogram)\(\s*'(\w+)'/g), ([, type, name]) => [
    name,
    type,
  ]);
  const served = Array.from(text.matchAll(/^# TYPE (\w+) (\w+)\n(?:\w+\{(.*)\})?/gm), ([, ...parts]) => parts);
  return [...new Map([...declared, ...served].map((parts) => [parts[0], parts])).values()]
    .map(([name, type, labels]) => `${name}${labels ? `{${labels.replace(/="[^"]*"/g, '')}}` : ''} ${type}`)
    .sort();
}

function routeLines({ paths, components }) {
  const bodies = (label, content = {}) =>
    Object.entries(content).map(([type, { schema }]) => `  ${label} ${type}: ${shape(schema)}`);
  const routes = Object.keys(paths)
    .sort()
    .flatMap((path) =>
      Object.entries(paths[path]).flatMap(([method, { security, parameters = [], requestBody, responses }]) => [
        `${method.toUpperCase()} ${path}${security.length === 0 ? '  (needs no token)' : ''}`,
        ...parameters.map((each) => `  ${each.in} ${each.name}${each.required ? '' : '?'}: ${shape(each.schema)}`),
        ...bodies('body', requestBody?.content),
        ...Object.entries(responses).flatMap(([status, { content }]) => bodies(status, content)),
      ]),
    );
  return [...routes, ...Object.entries(components.schemas).map(([name, schema]) => `${name} = ${shape(schema, '')}`)];
}

/** A JSON Schema in the manner of a TypeScript type. Any keyword that has no such form follows in brackets. */
function shape(schema, indent = '  ') {
  const { $ref, type, anyOf, oneOf, properties, required, items, additionalProperties, description, ...rest } = schema;
  const inner = (each) => shape(each, `${indent}  `);
  const members = Object.entries(properties ?? {}).map(
    ([name, each]) => `${name}${required?.includes(name) ? '' : '?'}: ${inner(each)}`,
  );
  if (additionalProperties) members.push(`[key]: ${inner(additionalProperties)}`);
  else if (additionalProperties === false) members.push('nothing else');
  const object = () =>
    members.join().length < 70
      ? `{ ${members.join(', ')} }`
      : `{\n${members.map((member) => `${indent}  ${member}\n`).join('')}${indent}}`;
  const named = (name) =>
    name === 'object' ? object() : name === 'array' ? `Array<${shape(items ?? {}, indent)}>` : name;
  const choices = (anyOf ?? oneOf)?.map((each) => shape(each, indent)) ?? [type ?? 'unknown'].flat().map(named);
  const notes = Object.entries(rest)
    // What every integer has.
    .filter(([, value]) => Math.abs(value) !== Number.MAX_SAFE_INTEGER)
    .map(([keyword, value]) => `${keyword} ${JSON.stringify(value)}`);
  return ($ref?.split('/').at(-1) ?? choices.join(' | ')) + (notes.length > 0 ? ` (${notes.join(', ')})` : '');
}
