"""The paper's experiment as published: 25 players, and ten steps of tatonnement."""

import abm

model = abm.GrowthModel("paper")
while model.running:
    model.step()
    print(f"Update {model.iteration:2}: p(0) = {model.market.price[0]:.4f}, p(T) = {model.market.price[-1]:.4f}")

result = model.result()
print(result)
print("Saved to", result.save("results/paper"))
