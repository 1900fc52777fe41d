/** The schemas of problems, and the responses that carry them. */
import type { ErrorClass, Service } from '../../contract/service.js';
import { DECLARED_STATUS, PROBLEM_TYPE, STATUSES } from '../problems.js';
import { described, fieldsOf, objectOf, type Schema, type Schemas } from './schemas.js';
import { slotOf } from './slot.js';

const text = (description: string): Schema => ({ type: 'string', description });

const MEMBERS: Readonly<Record<string, Schema>> = {
  title: text('The name of the status.'),
  status: { type: 'integer' },
  detail: text('What went wrong, for people to read.'),
  code: { type: 'string', enum: Object.keys(STATUSES) },
  outcome: {
    ...text('Whether the handler started. Only not-executed makes a retry safe.'),
    enum: ['not-executed', 'executed', 'unknown'],
  },
  callId: text("Finds the call in the server's log."),
};
const REQUIRED = ['title', 'status', 'detail', 'code', 'outcome'];
const ANY_PROPERTIES: Schema = { type: 'object', additionalProperties: true };

const ISSUES: Schema = {
  description: 'With BAD_ARGUMENTS from a method that has schemas: what is wrong, and where.',
  type: 'array',
  items: objectOf({
    message: { type: 'string' },
    path: {
      description:
        'The name or the position of the argument, and then the keys and positions that lead into it.',
      type: 'array',
      items: { type: ['string', 'integer'] },
    },
  }),
};

const PROBLEM = described(
  objectOf(
    {
      ...MEMBERS,
      issues: ISSUES,
      name: text("The name of the handler's error."),
      properties: ANY_PROPERTIES,
    },
    REQUIRED,
  ),
  'Why a call failed, as RFC 9457 has it.',
);

function responseOf(description: string, schema: Schema): object {
  return { description, content: { [PROBLEM_TYPE]: { schema } } };
}

export class Failures {
  private readonly keys: { Class: ErrorClass; type: object }[] = [];

  constructor(private readonly schemas: Schemas) {}

  problem(): Schema {
    return this.schemas.component(PROBLEM, 'shardrpc.Problem', () => PROBLEM);
  }

  /** The schema of each error that the contract declares. */
  declared({ errors, errorTypes = {} }: Service): Schema[] {
    return errors.map((Class) => this.error(Class, errorTypes));
  }

  responses(contract: Service): Record<string, object> {
    const declared = this.declared(contract);
    const schema = declared.length === 1 ? declared[0] : { oneOf: declared };
    return {
      ...(declared.length > 0 && {
        [DECLARED_STATUS]: responseOf('The handler threw an error that the contract declares.', schema),
      }),
      '4XX': responseOf('The request was refused.', this.problem()),
      '5XX': responseOf('The call failed, or the server cannot take it now.', this.problem()),
    };
  }

  private error(Class: ErrorClass, types: NonNullable<Service['errorTypes']>): Schema {
    const { shape, named, doc } = Object.hasOwn(types, Class.name) ? slotOf(types[Class.name]) : {};
    return this.schemas.component(this.keyOf(Class, shape ?? Class), Class.name, (hint) => {
      const isKnown = shape?.kind === 'struct' && shape.names.length > 0;
      const properties = isKnown
        ? this.schemas.struct(fieldsOf(shape.names, shape.items), hint)
        : ANY_PROPERTIES;
      const own = { name: { type: 'string', enum: [Class.name] }, properties };
      return described(
        objectOf({ ...MEMBERS, ...own }, [...REQUIRED, ...Object.keys(own)]),
        doc ?? named?.notes?.doc,
      );
    });
  }

  /** Two errors may share a type, and two contracts may give one error different types. */
  private keyOf(Class: ErrorClass, type: object): object {
    const known = this.keys.find((key) => key.Class === Class && key.type === type);
    return known ?? this.keys[this.keys.push({ Class, type }) - 1];
  }
}
