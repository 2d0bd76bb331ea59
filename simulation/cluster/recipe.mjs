/** Long enough that a short run reaches a member's upkeep, which comes every three seconds. */
export const BATCH_MS = 500;
export const STEPS = ['sums', 'totals', 'window'];

/**
 * A random job, as plain data. Each of its `stages` lies behind a hop, and has some of `sums` (`mapWithState`), `totals`
 * (`updateStateByKey`) and `window` (`reduceByKeyAndWindow`). Those of a grouped stage all follow one `groupByKey`.
 */
export function randomRecipe(random) {
  const first = randomStage(random, 'first', 'input');
  return {
    topics: random.pick([{ in: 1 }, { in: 2 }, { in: 2 }, { in: 1, more: 1 }]),
    tasks: random.pick([1, 2, 2, 3]),
    keys: random.pick([2, 5, 14]),
    version: 1,
    stages: random.chance(0.5) ? [first] : [first, secondStage(random, first)],
  };
}

/** The job after an edit: a step or a hop has come or gone, or the schema is newer. */
export function changedRecipe(random, recipe) {
  const [first, second] = recipe.stages;
  const grouped = random.pick(recipe.stages.filter(({ isGrouped }) => isGrouped));
  if (random.chance(0.15)) return { ...recipe, version: recipe.version + 1 };
  if (!grouped || random.chance(0.5)) {
    return { ...recipe, stages: second ? [first] : [first, secondStage(random, first)] };
  }
  const step = random.pick(['totals', 'window']);
  const edited = { ...grouped, [step]: grouped[step] ? undefined : randomStep(random, step) };
  return { ...recipe, stages: recipe.stages.map((stage) => (stage === grouped ? edited : stage)) };
}

/** The names of the states that an earlier job may have had, and this one has not. */
export function droppedBy({ stages }) {
  const lacks = (name, step) => !stages.find((stage) => stage.name === name)?.[step];
  return ['first', 'second'].flatMap((name) => STEPS.filter((step) => lacks(name, step)).map((step) => name + step));
}

function secondStage(random, first) {
  return randomStage(random, 'second', first.sums && random.chance(0.8) ? 'first' : 'input');
}

function randomStage(random, name, from) {
  const steps = random.pick([['sums'], ['sums'], ['totals'], STEPS, ['sums', 'window']]);
  return {
    name,
    from,
    isGrouped: steps.length > 1,
    /** Whether a record's key differs each time that its batch is computed. */
    picksKeys: random.chance(0.35),
    ...Object.fromEntries(steps.map((step) => [step, randomStep(random, step)])),
  };
}

function randomStep(random, step) {
  if (step !== 'window') {
    return { timeout: random.chance(0.7) ? random.scale(100, 2000) : undefined, initialKeys: random.pick([0, 4]) };
  }
  const slides = random.int(1, 2);
  return { slide: BATCH_MS * slides, length: BATCH_MS * random.int(slides, 4), hasInverse: random.chance(0.5) };
}
