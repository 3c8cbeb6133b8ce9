/** Rebuilds the earlier instances of a message by their recipes, and checks the hashes of each (section 14.7). */
import { BodyHash, BodyUndo } from '../../../../protocols/dkim2/body.js';
import type { Instance } from '../../../../protocols/dkim2/fields.js';
import { type Fields, headerHash, undoHeader } from '../../../../protocols/dkim2/header.js';
import { anyGroup, type Checked, fail, permerror, type Problem } from './problem.js';

const MAX_INSTANCES = 10;
/** Summed over the recipes that a body goes through. The body as it arrived is hashed at any size. */
const MAX_UNDONE_BYTES = 64 * 1024 * 1024;
const HASHES = ['sha256', 'sha512'];

/** One version of the body, which instances share until a recipe changes it. */
interface Body {
  readonly hash: BodyHash;
  /** Makes it from the next newer version. */
  readonly undo?: BodyUndo;
  digests?: ReadonlyMap<string, Buffer>;
}

interface Rebuilt {
  readonly instance: Instance;
  readonly fields: Fields;
  readonly body: Body | undefined;
}

function checkHashes({ instance: { number, hashes }, fields, body }: Rebuilt): Checked {
  return anyGroup(
    hashes.map((group) =>
      group.map((set) => {
        if (!HASHES.includes(set.algorithm)) return permerror(`instance ${number} algorithm unknown`);
        if (!headerHash(fields, set.algorithm).equals(set.header))
          return fail(`instance ${number} header hash mismatch`);
        const digest = body?.digests?.get(set.algorithm);
        if (!digest) return permerror(`instance ${number} body cannot be rebuilt`);
        return digest.equals(set.body) ? undefined : fail(`instance ${number} body hash mismatch`);
      }),
    ),
  );
}

export class Instances {
  /** Newest first, as is `bodies`. */
  private readonly rebuilt: Rebuilt[] = [];
  private readonly bodies: Body[] = [];
  private readonly problems: Problem[] = [];
  private undone = 0;

  constructor(instances: readonly Instance[], arrived: Fields) {
    let fields: Fields | undefined = arrived;
    let body: Body | undefined = { hash: new BodyHash() };
    if (instances.length > MAX_INSTANCES) this.problems.push(permerror('too many instances'));
    for (const instance of instances.slice(-MAX_INSTANCES).reverse()) {
      const { number, hashes, recipe } = instance;
      if (!fields) {
        this.problems.push(permerror(`instance ${number} header cannot be rebuilt`));
        break;
      }
      this.rebuilt.push({ instance, fields, body });
      if (body && body !== this.bodies.at(-1)) this.bodies.push(body);
      for (const { algorithm } of hashes.flat()) if (HASHES.includes(algorithm)) body?.hash.want(algorithm);
      if (!recipe) continue;
      fields = undoHeader(fields, recipe.header);
      if (recipe.body === null) {
        this.problems.push(permerror(`instance ${number} has a null recipe`));
        body = undefined;
      } else if (body && recipe.body) body = { hash: new BodyHash(), undo: new BodyUndo(recipe.body) };
    }
  }

  /** The values of From in that instance, if it could be rebuilt. */
  from(number: number): readonly string[] | undefined {
    const found = this.rebuilt.find(({ instance }) => instance.number === number);
    return found && (found.fields.get('from') ?? []);
  }

  write(chunk: Buffer): void {
    this.undone += chunk.length * (this.bodies.length - 1);
    if (this.undone > MAX_UNDONE_BYTES && this.bodies.length > 1) {
      this.bodies.length = 1;
      this.problems.push(permerror('too large to rebuild the earlier bodies'));
    }
    let bytes = chunk;
    for (const { hash, undo } of this.bodies) hash.write((bytes = undo?.write(bytes) ?? bytes));
  }

  end(): Checked[] {
    let rest = Buffer.alloc(0);
    for (const body of this.bodies) {
      const { hash, undo } = body;
      if (undo) rest = Buffer.concat([undo.write(rest), undo.end()]);
      if (undo?.complete === false) break;
      hash.write(rest);
      body.digests = hash.end();
    }
    return [...this.problems, ...this.rebuilt.map(checkHashes)];
  }
}
