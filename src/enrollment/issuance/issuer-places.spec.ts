import { expect, it, onTestFinished, vi } from 'vitest';
import { IssuerPlaces } from './issuer-places.js';

it('gives up the line two seconds after the first unanswered request, though others took places since', async () => {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const places = new IssuerPlaces(2);
  const hang = () => new Promise(() => undefined);
  const turnedAway = vi.fn();
  void places.run(hang);
  await vi.advanceTimersByTimeAsync(1500);
  void places.run(hang);
  void places.run(hang).then(turnedAway);
  await vi.advanceTimersByTimeAsync(499);
  expect(turnedAway).not.toHaveBeenCalled();
  await vi.advanceTimersByTimeAsync(1);
  expect(turnedAway).toHaveBeenCalledWith(undefined);
});
