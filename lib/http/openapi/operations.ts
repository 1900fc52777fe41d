/** The requests and the responses of one method. */
import type { Method, Service } from '../../contract/service.js';
import { SCALARS } from '../../contract/shape.js';
import { describe } from '../../contract/signature.js';
import { DEFAULT_TIMEOUT_MS, MAX_IDEMPOTENCY_KEY_LENGTH } from '../../dispatch/stub.js';
import { isTextInQuery } from '../form.js';
import { type Comment, commentOf, descriptionOf } from './comment.js';
import { Failures } from './failures.js';
import { Names } from './names.js';
import { type Field, fieldsOf, objectOf, type Schema, type Schemas, tupleOf } from './schemas.js';
import { slotOf } from './slot.js';

const header = (name: string, description: string, schema: Schema) =>
  [name, { name, in: 'header', description, schema }] as const;

/** The components of the headers that a call may have. */
export const HEADERS: Readonly<Record<string, object>> = Object.fromEntries([
  header('Idempotency-Key', 'A stateful service applies the calls that share a key once.', {
    type: 'string',
    minLength: 1,
    maxLength: MAX_IDEMPOTENCY_KEY_LENGTH,
  }),
  header('Rpc-Timeout-Ms', `When to give up. By default after ${DEFAULT_TIMEOUT_MS} ms.`, {
    type: 'integer',
    format: 'int32',
    minimum: 1,
  }),
  header('Rpc-Metadata', 'A JSON object of strings, for the handler and the interceptors.', {
    type: 'string',
  }),
  header('traceparent', 'The W3C trace context.', { type: 'string' }),
]);

const HEADER_REFERENCES = Object.keys(HEADERS).map((name) => ({ $ref: `#/components/parameters/${name}` }));
const EVENTS: Schema = {
  type: 'string',
  description: 'Each item is the data of an event. The last event is named end, or problem.',
};

const jsonOf = (schema: Schema) => ({ 'application/json': { schema } });

export class Operations {
  private readonly ids = new Names();
  private readonly failures: Failures;

  constructor(private readonly schemas: Schemas) {
    this.failures = new Failures(schemas);
  }

  /** The path item of a method that can be called over HTTP. */
  of(object: string, contract: Service, name: string): object {
    const method = contract.methods[name];
    const hint = `${contract.name}.${name}`;
    const names = method.names ?? method.args.map((_, at) => String(at));
    const areDistinct = new Set(names).size === names.length;
    const comment = commentOf(method.doc ?? '', names);
    const args = fieldsOf(names, method.args);
    for (const [arg, slot] of args) slot.doc ??= comment.params.get(arg);
    const operation = (id: string, request: object) => ({
      operationId: this.ids.claim(id),
      tags: [object],
      summary: name,
      description: descriptionOf(comment.text),
      deprecated: comment.isDeprecated || undefined,
      ...request,
      responses: { ...this.results(method, contract, comment, hint), ...this.failures.responses(contract) },
    });
    const requestBody = this.body(args, method.names !== undefined && areDistinct, hint);
    return {
      parameters: HEADER_REFERENCES,
      post: operation(`${object}.${name}`, { requestBody }),
      get:
        method.readonly && areDistinct
          ? operation(`${object}.${name}.get`, { parameters: this.query(method, args, hint) })
          : undefined,
    };
  }

  private body(args: readonly Field[], isByName: boolean, hint: string): object | undefined {
    if (args.length === 0) return undefined;
    const least = args.findLastIndex(([, slot]) => !slot.mayBeAbsent) + 1;
    const schema = isByName
      ? { ...this.schemas.struct(args, hint), additionalProperties: false }
      : tupleOf(
          args.map(([name, slot]) => this.schemas.item(slot, `${hint}.${name}`)),
          least,
        );
    return { required: least > 0, content: jsonOf(schema) };
  }

  /** A parameter that is left out is `null`, if its argument can be that and cannot be absent. */
  private query(method: Method, args: readonly Field[], hint: string): object[] {
    const { types, args: indexes } = describe(method).signature;
    return args.flatMap(([name, { shape, named, rules, doc, mayBeAbsent, mayBeNull }], at) => {
      if (shape === undefined) return [];
      const schema = this.schemas.present({ shape, named, rules }, `${hint}.${name}`);
      const isWord = isTextInQuery(types, indexes[at]) || [...SCALARS, 'enum'].includes(shape.kind);
      const required = !mayBeAbsent && !mayBeNull;
      return {
        name,
        in: 'query',
        description: descriptionOf(doc),
        required,
        ...(isWord ? { schema } : { content: jsonOf(schema) }),
      };
    });
  }

  private results(method: Method, contract: Service, { returns }: Comment, owner: string): object {
    const { doc = returns, ...slot } = slotOf(method.result);
    const { shape, mayBeAbsent, mayBeNull } = slot;
    const empty = { 204: { description: 'It has no result.' } };
    if (shape?.kind === 'stream') {
      const item = this.schemas.item(slotOf(shape.item), `${owner}.item`);
      const error = { anyOf: [...this.failures.declared(contract), this.failures.problem()] };
      const line = {
        description: 'One line. Only the last can be an error.',
        oneOf: [objectOf({ item }), objectOf({ error })].map((each) => ({
          ...each,
          additionalProperties: false,
        })),
      };
      const content = { 'application/jsonl': { schema: line }, 'text/event-stream': { schema: EVENTS } };
      return {
        200: { description: descriptionOf(doc) ?? 'Its items, as they come.', content },
        ...((mayBeAbsent || mayBeNull) && empty),
      };
    }
    if (shape === undefined && !mayBeNull) return empty;
    const content = jsonOf(this.schemas.present(slot, `${owner}.result`));
    return { 200: { description: descriptionOf(doc) ?? 'Its result.', content }, ...(mayBeAbsent && empty) };
  }
}
