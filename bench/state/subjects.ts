import { postgres } from './postgres.js';
import { shardrpc, shardrpcOnPostgres } from './shardrpc.js';
import { workerd } from './workerd.js';

export const SUBJECTS = { shardrpc, 'shardrpc-postgres': shardrpcOnPostgres, postgres, workerd };

export type SubjectName = keyof typeof SUBJECTS;
