"""The DQN: what it costs a point to be polled, or to wait, when a poll has a price.

With a price, the site's problem falls apart into one for each point (Whittle, 1988). Costs count
from those of a point that has just been read for nothing, so no discount is needed:

    Q(s, poll) = price
    Q(s, wait) = saving + min Q(s after the wait) − min Q(s as long after a poll)

`saving` is the true error that the poll took away in that time. The network gives Q(s, wait) as a
curve over the price. Its exported output is the price at which both actions cost the same, which
is the poll's worth: the gateway polls where that is highest.
"""

import numpy as np
import tensorflow as tf

from edgecore.training.network import Tensor
from edgecore.training.points.network import PointNetwork

_LARGEST_PULL = 30.0  # of one trial. The usual one is about 1
_PRIOR_WEIGHT = 0.03  # towards a random walk's worth, where the trials say little


def _wait_costs(network: PointNetwork, features: Tensor, plain: Tensor, prices: Tensor) -> Tensor:
    """Logarithms in and out. The cost lies between the poll's worth and its price."""
    worths, bends = network.action_outputs(features)
    worths = plain + np.log(2) * worths
    excess = prices - worths
    shape = tf.tanh(excess / 2)
    bends = tf.reduce_mean(bends, 0)  # a curve for each state would hide its worth
    return worths + excess * tf.sigmoid(bends[0] + shape * (bends[1] + shape * bends[2]))


def bellman_losses(
    network: PointNetwork, target: PointNetwork, features: Tensor, sizes: Tensor, draws: Tensor
) -> Tensor:
    """`draws` has two standard normal numbers for each trial, from which its price is made."""
    plain = tf.math.log(tf.maximum(sizes[:, :4], 1e-6))
    start, waited, polled, site_price = (plain[:, n : n + 1] for n in range(4))
    own_price = start + np.log(2) * target.action_outputs(features[:, 0])[0]
    prices = tf.where(
        draws[:, :1] > 0, site_price + draws[:, 1:] / 2, own_price + draws[:, 1:] * 0.8
    )

    def least_cost(stage: int, plain: Tensor) -> Tensor:
        return tf.exp(tf.minimum(prices, _wait_costs(target, features[:, stage], plain, prices)))

    targets = sizes[:, 4:] + least_cost(1, waited) - least_cost(2, polled)
    costs = _wait_costs(network, features[:, 0], start, prices)
    # The gradient of a Poisson deviance, which is 0 at the targets' mean however skewed they are.
    pulls = (tf.exp(costs) - targets) / tf.exp((costs + prices) / 2)
    # Far below the site's price, a poll's exact worth decides nothing.
    pulls *= tf.exp(tf.minimum((start - site_price + 1) / 2, 0))
    pulls = tf.stop_gradient(tf.clip_by_value(pulls, -_LARGEST_PULL, _LARGEST_PULL))
    worths = np.log(2) * network.action_outputs(features[:, 0])[0]
    return tf.reduce_sum(pulls * costs + _PRIOR_WEIGHT / 2 * worths**2, axis=1)
