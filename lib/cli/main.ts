#!/usr/bin/env node
import { messageOf, quote } from '../contract/errors.js';
import { VERSION } from '../contract/version.js';
import { call } from './call.js';
import { cluster } from './cluster.js';
import { type Command, Exit, UsageError } from './command.js';
import { gen } from './gen.js';
import { list } from './list.js';
import { serve } from './serve.js';
import { state } from './state.js';
import { tolerateClosedPipes } from './terminal.js';

const COMMANDS: Record<string, Command> = { gen, serve, list, call, state, cluster };

const HELP = `Usage: shardrpc COMMAND [arguments]

${Object.entries(COMMANDS)
  .map(([name, { summary }]) => `  ${name.padEnd(9)}${summary}`)
  .join('\n')}

shardrpc COMMAND --help says more, and shardrpc --version prints the version.
The exit code is 0 on success, 1 on failure, and 2 if the command line is wrong.`;

function print(text: string): Exit {
  console.log(text);
  return Exit.OK;
}

async function main([name, ...args]: string[]): Promise<Exit> {
  if (name === '--version' || name === '-v') return print(VERSION);
  if (name === '--help' || name === '-h' || name === 'help')
    return print(Object.hasOwn(COMMANDS, args[0]) ? COMMANDS[args[0]].help : HELP);
  if (!Object.hasOwn(COMMANDS, name)) {
    console.error(name === undefined ? HELP : `shardrpc: there is no command ${quote(name)}\n\n${HELP}`);
    return Exit.USAGE;
  }
  const flags = args.includes('--') ? args.slice(0, args.indexOf('--')) : args;
  if (flags.includes('--help') || flags.includes('-h')) return print(COMMANDS[name].help);
  try {
    return await COMMANDS[name].run(args);
  } catch (error) {
    console.error(`shardrpc ${name}: ${messageOf(error)}`);
    if (!(error instanceof UsageError)) return Exit.FAILURE;
    console.error(`See shardrpc ${name} --help.`);
    return Exit.USAGE;
  }
}

tolerateClosedPipes();
process.exitCode = await main(process.argv.slice(2));
