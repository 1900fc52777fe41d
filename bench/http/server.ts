/** The process of one subject. */
import { answerParent } from '../child.js';
import { type SubjectName, SUBJECTS } from './subjects.js';

const commands = {
  serve: (): Promise<{ url: string } | { problem: string }> =>
    SUBJECTS[process.argv[2] as SubjectName].serve().then(
      (url) => ({ url }),
      (error: Error) => ({ problem: error.message }),
    ),
  cpuUs: (): number => {
    const { user, system } = process.cpuUsage();
    return user + system;
  },
};

export type ServerCommands = typeof commands;

answerParent(commands);
