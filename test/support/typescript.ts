/** Imported by a test that loads TypeScript which it has written or generated. */
import { register } from 'tsx/esm/api';

register();
