import assert from 'node:assert/strict';
import { test } from 'node:test';
import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { nativeFormat } from '../../lib/session/native/format.js';
import { Reader } from '../../lib/codec/reader.js';
import { Region } from '../../lib/codec/region.js';
import { unpack } from '../../lib/codec/thrown.js';
import { RpcError } from '../../lib/index.js';
import { anyText } from './arbitraries.js';
import { LIMITS, refusalOf, written } from './payloads.js';

/** What the caller reads of a reply: the handler's own error, or a failure. */
function received(write, { classes = [], limits = {}, status } = {}) {
  const bytes = written((writer) => {
    const own = write(writer);
    status ??= own;
  }, limits);
  const reader = Reader.borrow(new Region(bytes), 0, bytes.length, limits.maxDepth ?? LIMITS.maxDepth);
  try {
    return nativeFormat.readError(reader, status, classes);
  } finally {
    reader.giveBack();
  }
}

const across = (thrown, options = {}) =>
  received((writer) => nativeFormat.writeThrown(writer, thrown, options.stacks ?? false), options);

const errorWith = (properties) => Object.assign(new Error('failed'), properties);
const SMALLEST = { maxFrameBytes: 4096, maxDepth: 8 };

class Overdrawn extends Error {
  constructor(account) {
    super(`${account.id} is overdrawn`);
    this.name = 'Overdrawn';
    this.account = account;
  }

  get code() {
    return 'E_FUNDS';
  }
}

test('built-in errors keep their class, message and cause', () => {
  for (const Class of [Error, TypeError, RangeError, SyntaxError, ReferenceError, EvalError, URIError]) {
    const arrived = across(new Class('outer', { cause: new RangeError('inner') }));
    assert.deepEqual([arrived.constructor, arrived.name, arrived.message], [Class, Class.name, 'outer']);
    assert.deepEqual([arrived.cause.constructor, arrived.cause.message], [RangeError, 'inner']);
    assert.deepEqual(Object.keys(arrived), []);
  }
  const all = across(new AggregateError([new TypeError('a'), 'b'], 'all'));
  assert(all instanceof AggregateError);
  assert.deepEqual(all.errors, [new TypeError('a'), 'b']);
  const aborted = across(AbortSignal.abort().reason);
  assert.deepEqual([aborted instanceof DOMException, aborted.name, aborted.code], [true, 'AbortError', 20]);
  assert(across(runInNewContext('new TypeError("elsewhere")')) instanceof TypeError);
});

test('a listed class is kept, and any other becomes its nearest known ancestor', () => {
  class Frozen extends Overdrawn {}
  for (const [classes, Class] of [
    [[Overdrawn, Frozen], Frozen],
    [[Overdrawn], Overdrawn],
    [[], Error],
  ]) {
    const arrived = across(new Frozen({ id: 7 }), { classes });
    assert.equal(Object.getPrototypeOf(arrived), Class.prototype);
    assert.equal(arrived.message, '7 is overdrawn');
    assert.deepEqual({ ...arrived }, { name: 'Overdrawn', account: { id: 7 }, code: 'E_FUNDS' });
  }
});

test('data properties arrive as they were', () => {
  const data = fc.anything({
    key: fc.oneof(anyText, fc.constant('__proto__')),
    values: [
      anyText,
      fc.double(),
      fc.bigInt(),
      fc.boolean(),
      fc.constantFrom(null, undefined),
      fc.uint8Array(),
      fc.date({ noInvalidDate: true }),
    ],
    withMap: true,
    withSet: true,
    maxDepth: 3,
    maxKeys: 4,
  });
  fc.assert(fc.property(data, (value) => assert.deepEqual(across(errorWith({ value })).value, value)));
});

test('stacks are sent only on request', () => {
  const error = new Error('outer', { cause: new TypeError('inner') });
  const stacksOf = ({ stack, cause }) => [stack, cause.stack];
  assert.deepEqual(stacksOf(across(error)), ['Error: outer', 'TypeError: inner']);
  assert.deepEqual(stacksOf(across(error, { stacks: true })), stacksOf(error));
});

test('functions, symbols, cycles and getters that throw are left out', () => {
  const shared = { n: 1 };
  const error = errorWith({
    run() {},
    tag: Symbol(),
    list: [() => {}, 1],
    a: shared,
    b: shared,
    text: '\ud800',
  });
  error.self = error;
  Object.defineProperty(error, 'broken', { enumerable: true, get: () => assert.fail() });
  assert.deepEqual({ ...across(error) }, { list: [undefined, 1], a: shared, b: shared, text: '\ufffd' });
});

test('a thrown value that is no error is the cause of a HANDLER_FAILED', () => {
  for (const cause of ['text', 7, null, undefined]) {
    const detail = `the handler failed: ${cause}`;
    assert.deepEqual(across(cause), { code: 'HANDLER_FAILED', outcome: 'executed', detail, cause });
  }
});

test('a thrown object is described by its message, or else by its properties', () => {
  for (const [cause, text] of [
    [{ message: 'no such order', status: 404 }, 'no such order'],
    [{ code: 'X', id: 7n, details: {} }, '{"code": "X", "id": 7, "details": ...}'],
    [{ message: { text: 'no' } }, '{"message": ...}'],
    [[{ field: 'a' }, 'b'], '[..., "b"]'],
    [new URL('http://localhost/a'), 'http://localhost/a'],
  ]) {
    const arrived = across(cause);
    assert.deepEqual([arrived.code, arrived.detail], ['HANDLER_FAILED', `the handler failed: ${text}`]);
    assert.deepEqual(arrived.cause, cause);
  }
  assert.equal(across(errorWith({ message: { text: 'no' } })).message, '{"text": "no"}');
});

test('built-in objects among the properties keep their class and content', () => {
  const properties = {
    url: new URL('http://localhost/a?b=1'),
    query: new URLSearchParams('a=1&a=2'),
    patterns: [/^a\/b$/giu, new RegExp('')],
    buffer: Uint8Array.of(1, 2).buffer,
    view: new DataView(Uint8Array.of(1, 2, 3).buffer, 1),
    floats: Float32Array.of(0.5, NaN),
    longs: BigInt64Array.of(-1n),
  };
  const arrived = across(errorWith(properties));
  assert.deepEqual({ ...arrived }, properties);
  assert.deepEqual([arrived.url.href, `${arrived.query}`], ['http://localhost/a?b=1', 'a=1&a=2']);
  assert.deepEqual(across(errorWith(runInNewContext('({ pattern: /a/y })'))).pattern, /a/y);
});

test('a built-in object that the receiver cannot or will not rebuild keeps its plain form', () => {
  const text = (value, name) => unpack({ type: 'string', value: { value, class: name } }, []);
  assert.equal(text('no link', 'URL'), 'no link');
  assert.equal(text('/(/', 'RegExp'), '/(/');
  assert.equal(text('PT1S', 'Duration'), 'PT1S');
  const long = new RegExp('a'.repeat(3000));
  assert.deepEqual(across(errorWith({ patterns: [long, long] })).patterns, [long, `${long}`]);
});

test('a boxed primitive arrives as the primitive, and an object of private state as its toJSON', () => {
  class Money {
    #cents = 150;
    toJSON() {
      return { cents: this.#cents };
    }
  }
  const error = errorWith({ boxed: ['ab', 1, false, 2n].map(Object), price: new Money() });
  assert.deepEqual({ ...across(error) }, { boxed: ['ab', 1, false, 2n], price: { cents: 150 } });
});

test('what cannot be read is left out rather than emptied, and takes its entry with it', () => {
  const items = ['kept'].values();
  const error = errorWith({
    pending: Promise.resolve(1),
    cache: new WeakMap(),
    items,
    empty: {},
    set: new Set([Symbol(), 1, undefined]),
    map: new Map([
      [Symbol(), 1],
      [undefined, 2],
      ['run', () => {}],
    ]),
  });
  assert.deepEqual(
    { ...across(error) },
    { empty: {}, set: new Set([1, undefined]), map: new Map([[undefined, 2]]) },
  );
  assert.deepEqual([...items], ['kept']);
});

test('a SuppressedError keeps both of its errors', () => {
  const Suppressed = globalThis.SuppressedError ?? class SuppressedError extends Error {};
  const arrived = across(
    Object.defineProperties(new Suppressed(), {
      error: { value: new TypeError('in dispose') },
      suppressed: { value: new RangeError('in the body') },
    }),
  );
  assert.deepEqual(
    [arrived.error, arrived.suppressed],
    [new TypeError('in dispose'), new RangeError('in the body')],
  );
});

test('what cannot even be looked at is still a HANDLER_FAILED', () => {
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  const unreadable = Object.defineProperty(new Error(), 'message', { get: () => assert.fail() });
  for (const thrown of [proxy, unreadable, Object.create(null)]) {
    const { code, outcome } = across(thrown);
    assert.deepEqual([code, outcome], ['HANDLER_FAILED', 'executed']);
  }
});

test("an RpcError from the handler's own call does not lend its outcome to this call", () => {
  const { code, outcome, cause } = across(new RpcError('OVERLOADED', 'not-executed', 'busy'));
  assert.deepEqual([code, outcome], ['HANDLER_FAILED', 'executed']);
  assert(cause instanceof RpcError);
  assert.deepEqual([cause.code, cause.outcome, cause.message], ['OVERLOADED', 'not-executed', 'busy']);
});

test("another library's class named RpcError is an error like any other", () => {
  const Foreign = class RpcError extends Error {};
  const arrived = across(Object.assign(new Foreign('no'), { code: 5 }));
  assert.deepEqual([arrived.constructor, arrived.message, arrived.code], [Error, 'no', 5]);
  assert(across(new Foreign('no'), { classes: [Foreign] }) instanceof Foreign);
  assert(
    across(new RpcError('TIMEOUT', 'unknown', 'late'), { classes: [Foreign] }).cause instanceof RpcError,
  );
});

test('an error too large or too deep for a frame keeps its class and its small properties', () => {
  for (const data of ['x'.repeat(5000), [[[[[[[[1]]]]]]]]]) {
    const arrived = across(Object.assign(new TypeError('m'.repeat(300)), { code: 'E', data }), {
      limits: SMALLEST,
    });
    assert.deepEqual(
      [arrived.constructor, arrived.message, { ...arrived }],
      [TypeError, 'm'.repeat(200), { code: 'E' }],
    );
  }
});

test('an error that fits in no form is a HANDLER_FAILED with its message', () => {
  const error = errorWith(Object.fromEntries(Array.from({ length: 500 }, (_, at) => [`key${at}`, at])));
  const { code, detail } = across(error, { limits: SMALLEST });
  assert.deepEqual([code, detail], ['HANDLER_FAILED', 'the handler failed: failed']);
});

test('an error with too many values keeps its small properties, and no part of a list', () => {
  let visits = 0;
  const huge = new Proxy(new Array(300_000), { get: (target, key) => (visits++, target[key]) });
  const error = Object.assign(new Error('failed', { cause: 'why' }), { huge, code: 'E' });
  const arrived = across(error);
  assert.deepEqual([Object.keys(arrived), arrived.code, arrived.cause], [['code'], 'E', 'why']);
  assert(visits < 250_000, `${visits} visits`);
});

test('a long chain of causes is cut', () => {
  let error = new Error('root');
  for (let link = 0; link < 1000; link++) error = new Error(`link ${link}`, { cause: error });
  let links = 0;
  for (let at = across(error); at !== undefined; at = at.cause)
    assert.equal(at.message, `link ${999 - links++}`);
  assert.equal(links, 24);
});

test('any failure fits the smallest frame', () => {
  const failure = { code: 'BAD_REPLY', outcome: 'executed', detail: `${'語'.repeat(999)}😀 and more` };
  const arrived = received((writer) => nativeFormat.writeFailure(writer, failure), { limits: SMALLEST });
  assert.deepEqual(arrived, { ...failure, detail: `${'語'.repeat(999)}\ufffd`, cause: undefined });
});

test("a reply that claims to hold the handler's error and does not is malformed", () => {
  for (const thrown of ['text', new RpcError('TIMEOUT', 'not-executed', 'late')]) {
    assert.match(refusalOf(() => across(thrown, { status: -1 })).message, /a thrown error is not an error/);
  }
});
