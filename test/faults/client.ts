// A client in a process of its own. It makes one call that waits, then another, and prints how they end.
import { connect } from '../../lib/index.js';
import { Rig } from './rig.js';

const client = await connect(process.argv[2]);
const rig = client.get(Rig);
console.log(await rig.wait('first').catch(({ code, outcome }) => `${code} ${outcome}`));
console.log(await rig.note('second'));
await client.close();
