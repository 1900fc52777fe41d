import { postgres } from './postgres.js';
import { shardrpc } from './shardrpc.js';
import { workerd } from './workerd.js';

export const SUBJECTS = { shardrpc, postgres, workerd };

export type SubjectName = keyof typeof SUBJECTS;
