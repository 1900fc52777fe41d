/** @rpc demo.Text */
export function testfunc(text: string): string {
  if (text === 'throw') throw new RangeError('throw me around');
  return `${text}, testfunc() was here`;
}
