import { preview } from '../base/text.js';
import { MillpondError } from '../errors.js';

const PATH_STEPS_SHOWN = 12;

/** A value that would not come back exactly. Whoever knows whose value it is turns this into a MillpondError. */
export class Unstorable extends Error {
  readonly #path: string[] = [];
  readonly #advice: string;
  readonly #code: 'LIMIT_EXCEEDED' | undefined;

  /** `problem` completes "it ...", as in "is a function". */
  constructor(problem: string, advice: string, code?: 'LIMIT_EXCEEDED') {
    super(problem);
    this.#advice = advice;
    this.#code = code;
  }

  /** Notes, while unwinding, that the error lies in this property or at this index of its container. */
  static within(error: unknown, step: string | number): unknown {
    if (!(error instanceof Unstorable)) return error;
    error.#path.unshift(typeof step === 'string' && /^[\w$()]{1,80}$/.test(step) ? `.${step}` : `[${preview(step)}]`);
    return error;
  }

  /** `subject` starts the sentence, and `root` starts the path: "value" gives "value.items[2]". */
  explain(
    subject: string,
    root: string,
    code: 'INVALID_KEY' | 'INVALID_VALUE' | 'BAD_RECORD',
    verb = 'stored',
  ): MillpondError {
    const path = this.#path.slice(0, PATH_STEPS_SHOWN).join('') + (this.#path.length > PATH_STEPS_SHOWN ? '...' : '');
    return new MillpondError(
      this.#code ?? code,
      `${subject} cannot be ${verb}: ${path ? root + path : 'it'} ${this.message}. ${this.#advice}`,
    );
  }
}
