import { flatCodecOf } from '../codec/flat/payload.js';
import type { MethodCodec } from '../codec/format.js';
import { JsonArguments, type JsonLimits } from '../codec/json/arguments.js';
import { jsonWriterOf } from '../codec/json/write.js';
import { ValueError, within } from '../codec/value-error.js';
import { quote } from '../contract/errors.js';
import { type KeyHasher, keyHasherOf } from '../contract/key.js';
import { methodFrom } from '../contract/rebuild.js';
import type { Service } from '../contract/service.js';
import { describe, type Signature } from '../contract/signature.js';
import type { Directory } from '../dispatch/directory.js';
import type { Endpoint } from '../server/registry.js';
import type { Declaration, Decoded } from '../session/native/bodies.js';
import { type HttpForm, httpFormOf, isTextInQuery, presentType } from './form.js';
import { type Problem, refused } from './problems.js';

const JSON_SCALAR = /^(true|false|null|-?(0|[1-9]\d*)(\.\d+)?([eE][+-]?\d+)?)$/;

function decodeComponent(text: string): string | undefined {
  try {
    return decodeURIComponent(text);
  } catch {
    return undefined;
  }
}

/** One method of one object. Its values are those on the wire: the code of a custom type runs only beside the handler. */
export class Route {
  /** With this method alone, and the errors of its own contract. */
  readonly contract: Service;
  readonly declaration: Decoded<typeof Declaration>;
  readonly form: HttpForm;
  readonly codec: MethodCodec;
  readonly keyHasher: KeyHasher | undefined;
  readonly arguments: JsonArguments;
  private readonly jsonWriter: (value: unknown) => string;
  private readonly signature: Signature;

  constructor(
    readonly endpoint: Endpoint,
    { name, errors }: Service,
    method: string,
    limits: JsonLimits,
  ) {
    const { json, signature } = describe(endpoint.method);
    const { idempotent, readonly } = endpoint.method;
    const plain = methodFrom(json, false, () => undefined, { idempotent, readonly });
    this.signature = signature;
    this.contract = { name, methods: { [method]: plain }, errors };
    this.declaration = { object: endpoint.objectName, service: name, method, signature: json };
    this.form = httpFormOf(signature);
    this.codec = flatCodecOf(plain);
    this.keyHasher = keyHasherOf(plain, endpoint.label);
    this.arguments = new JsonArguments(signature, limits);
    this.jsonWriter = jsonWriterOf(signature.types, this.form.streamItem ?? signature.result);
  }

  /** For its result, or for an item of its stream. Throws `ValueError`. */
  writeJson(value: unknown): string {
    try {
      return this.jsonWriter(value);
    } catch (error) {
      throw within(error, this.form.streamItem === undefined ? 'the result' : 'an item');
    }
  }

  /** Each parameter is an argument, by its name or, if it has none, by its position. Throws `ValueError`. */
  argumentsInQuery(query: string): unknown[] {
    const { types, args, names = args.map((_, at) => String(at)) } = this.signature;
    const texts = new Array<string | undefined>(args.length).fill(undefined);
    for (const pair of query.split('&').filter(Boolean)) {
      const mark = pair.includes('=') ? pair.indexOf('=') : pair.length;
      const [name, text] = [pair.slice(0, mark), pair.slice(mark + 1)].map((part) =>
        decodeComponent(part.replaceAll('+', ' ')),
      );
      if (name === undefined || text === undefined)
        throw new ValueError('its query is not percent-encoded UTF-8');
      const at = names.indexOf(name);
      if (at < 0) throw this.arguments.unknown(name);
      if (texts[at] !== undefined)
        throw new ValueError(`its query has ${quote(name)} twice. Give a list as JSON.`);
      const isText =
        isTextInQuery(types, args[at]) || types[presentType(types, args[at])].values?.includes(text);
      texts[at] = isText || !(JSON_SCALAR.test(text) || /^\s*["[{]/.test(text)) ? JSON.stringify(text) : text;
    }
    // A query has no way to say null beside the text "null".
    return this.arguments.readEach(
      texts.map((text, at) => text ?? (types[args[at]].kind === 'nullable' ? 'null' : undefined)),
    );
  }
}

/** Finds what a path names. */
export class Routes {
  /** By the path that a client would most likely send, so that other spellings cannot fill it. */
  private readonly known = new Map<string, Route>();

  constructor(
    private readonly directory: Directory<Endpoint>,
    private readonly limits: JsonLimits,
  ) {}

  /** @param path `NAME/method`, each percent-encoded. */
  find(path: string): Route | Problem {
    const known = this.known.get(path);
    if (known?.endpoint.registered) return known;
    const slash = path.lastIndexOf('/');
    const [object, method] = [path.slice(0, Math.max(slash, 0)), path.slice(slash + 1)].map(decodeComponent);
    const listing = this.directory.listings.get(object ?? '');
    if (listing === undefined)
      return refused(
        404,
        'UNKNOWN_METHOD',
        slash < 0
          ? 'its path must end in NAME/method'
          : `nothing is served under the name ${quote(object ?? path)}`,
      );
    const endpoint = listing.entries.get(method ?? '');
    if (endpoint === undefined || endpoint.method.internal)
      return refused(404, 'UNKNOWN_METHOD', `${quote(object!)} has no method ${quote(method ?? path)}`);
    const { refusal } = httpFormOf(describe(endpoint.method).signature);
    if (refusal !== undefined)
      return refused(501, 'UNKNOWN_METHOD', `${endpoint.label} cannot be called over HTTP: ${refusal}`);
    const usual = `${encodeURIComponent(object!)}/${encodeURIComponent(method!)}`;
    if (this.known.get(usual)?.endpoint !== endpoint)
      this.known.set(usual, new Route(endpoint, listing.service, method!, this.limits));
    return this.known.get(usual)!;
  }

  /** Lets go of those whose objects have been unbound. */
  trim(): void {
    for (const [path, { endpoint }] of this.known) if (!endpoint.registered) this.known.delete(path);
  }
}
