import { verify } from '../../dist/admin/index.js';
import { createSavepoint, operate, restore } from '../operator.mjs';
import { changedRecipe } from './recipe.mjs';

/** What a person does to a cluster between its storms. */
export class Operator {
  /** `{ name, saved }` */
  #savepoints = [];
  #site;
  #reference;

  constructor(site, reference) {
    this.#site = site;
    this.#reference = reference;
  }

  /** After a clean stop. It must be refused if, and only if, records are in a hop. */
  async save() {
    const { world } = this.#site;
    const name = `savepoint ${this.#savepoints.length}`;
    const isDrained = [...this.#reference.facts.stages.values()].every(({ underway }) => underway.size === 0);
    const isMade = await createSavepoint(this.#site, name, !isDrained);
    world.check(isMade === isDrained, 'A savepoint was made with records in a hop');
    if (isMade) this.#savepoints.push({ name, saved: this.#reference.save() });
    world.count(isMade ? 'savepoints of a cluster' : 'savepoints refused for records in a hop');
  }

  get hasSavepoint() {
    return this.#savepoints.length > 0;
  }

  /** The job goes back to what it was then, too. */
  async restore() {
    const { world } = this.#site;
    const { name, saved } = world.random.pick(this.#savepoints);
    await restore(this.#site, name);
    this.#reference.restore(saved);
    world.count('restores of a cluster');
  }

  /** Edits the job, unless that would strand records in a hop. Then it returns the job that members must refuse. */
  changeJob() {
    const { world } = this.#site;
    const reference = this.#reference;
    const recipe = changedRecipe(world.random, reference.recipe);
    if (recipe.stages.length === 1 && reference.facts.stages.get('second')?.underway.size > 0) return recipe;
    world.trace(`the job becomes ${JSON.stringify(recipe)}`);
    world.count('changed jobs');
    reference.adopt(recipe);
    return undefined;
  }

  async checkSound() {
    const { ok, damage } = await operate(this.#site, (storage) => verify(storage));
    this.#site.world.check(ok, () => `verify reports damage where there is none: ${JSON.stringify(damage)}`);
  }
}
